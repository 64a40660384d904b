/* The running totals of this start, by site. Each loop adds to its own, and any thread sums. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "common/daemon/metrics.h"
#include "common/protocol/counters.h"

struct site_counters;
struct account;

struct site_counters *site_counters_create(size_t loop_count);
void site_counters_free(struct site_counters *site_counters);

/* A site's account, which lasts as long as the counters. */
struct account *site_counters_account(struct site_counters *site_counters, const char *site);

/* Its site's name, which lasts as long. */
const char *account_site(const struct account *account);

/* The part of an account that only the calling loop adds to. */
struct tallies {
    _Atomic int64_t counters[COUNTER_COUNT];
};

struct tallies *account_tallies(struct account *account);

/* With one writer, a load and a store do, and cost less than an atomic addition. */
static inline void tallies_add(struct tallies *tallies, enum counter counter, int64_t amount)
{
    counter_add_alone(&tallies->counters[counter], amount);
}

/* From a loop. */
static inline void account_add(struct account *account, enum counter counter, int64_t amount)
{
    tallies_add(account_tallies(account), counter, amount);
}

typedef void site_counters_visitor(void *context, const char *site,
                                   const int64_t totals[COUNTER_COUNT]);
void site_counters_visit(struct site_counters *site_counters, site_counters_visitor *visit,
                         void *context);

/* From one thread only. Visits those that were added to since its last call, and a few more. */
void site_counters_visit_recent(struct site_counters *site_counters, site_counters_visitor *visit,
                                void *context);

/* Notes a body that arrived at its source's pace. Small ones say nothing, and are ignored. */
void site_counters_note_transfer(struct site_counters *site_counters, int64_t bytes,
                                 int64_t duration);

/* In bit/s, by the recent transfers; 0 before the first. */
int64_t site_counters_bandwidth(struct site_counters *site_counters);
