/*
 * What the controller knows of the fleet's cost: each surrogate's traffic and RTTs, and the fleet's
 * popularity. It is in memory only, and is filled from the reports. This header is for the files of
 * this folder, which hold the lock while they use the ledger.
 */
#pragma once

#include "common/cost/cost.h"
#include "common/policy/popularity.h"
#include "controller/core/fleet.h"
#include "controller/core/shared_text.h"

/* An RTT is replaced only by one that clearly differs, so that noise is no news. */
struct ledger_member {
    struct table_link link;
    char *name;
    size_t slot;       /* no other member has it */
    double *peer_rtts; /* in ms, by the peer's slot; negative if not known */
    size_t rtt_count;
    double origin_rtt; /* in ms, the mean over the fleet's requests; negative if not known */
    double bandwidth;  /* 0 if not known */
    double held;       /* objects */
    double requests;   /* recent ones */
    double last_batch; /* its requests */
    double published_traffic;
};

struct ledger {
    pthread_mutex_t lock; /* taken before the fleet's, and never with a transaction open */
    struct table members;
    bool *is_slot_taken;
    size_t slot_count;
    json_t *site_requests; /* {NAME: recent requests} */
    double requests;       /* the sum of those */
    struct popularity_tally tally;
    bool has_news; /* in the members */

    /* What was last published. */
    int64_t run; /* differs with each start of the controller */
    int64_t number;
    int64_t published_at; /* steady */
    double origin_weight;
    struct toll toll;
    double bandwidth;
    int64_t popularity_number;
    struct shared_text *popularity; /* the end of a reply that has the table */
};

struct ledger_member *ledger_member_of(struct table_link *link);

/* NULL if there is none. */
struct ledger_member *ledger_find(const struct ledger *ledger, const char *name);
void ledger_remove(struct ledger *ledger, struct ledger_member *member);

/* Negative if it is not known. */
double ledger_rtt(const struct ledger_member *from, const struct ledger_member *to);

/* Takes the state and the RTTs that a report has. */
void ledger_note_status(struct ledger *ledger, const char *surrogate, const json_t *report);

/* Takes the rows of a report's demand. */
void ledger_note_demand(struct ledger *ledger, const char *surrogate, const json_t *rows);

/* By more than a fifth, and by more than `noise`. */
bool ledger_differs_clearly(double a, double b, double noise);
