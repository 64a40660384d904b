/* The running totals of this start, by site. Each loop adds to its own, and any thread sums. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/protocol/counters.h"

struct ledger;
struct account;

struct ledger *ledger_create(size_t loop_count);
void ledger_free(struct ledger *ledger);

/* A site's account, which lasts as long as the ledger. */
struct account *ledger_account(struct ledger *ledger, const char *site);

/* From a loop. */
void account_add(struct account *account, enum counter counter, int64_t amount);

typedef void ledger_visitor(void *context, const char *site, const int64_t totals[COUNTER_COUNT]);
void ledger_visit(struct ledger *ledger, ledger_visitor *visit, void *context);

/* Notes a body that arrived at its source's pace. Small ones say nothing, and are ignored. */
void ledger_note_transfer(struct ledger *ledger, int64_t bytes, int64_t duration);

/* In bit/s, by the recent transfers; 0 before the first. */
int64_t ledger_bandwidth(struct ledger *ledger);
