/*
 * The record of placements. Those that are "computing" are the queue. At most one is "pushing" or
 * "active": the applied one.
 */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"

struct placement_job {
    int64_t id; /* 0 until it is stored */
    char algorithm[64];
    bool algorithm_named; /* by the request, so no other may stand in for it */
    char objective[16];
    int64_t seed;
    bool dry_run;
    bool compare;     /* all algorithms, in a dry run */
    bool scheduled;   /* started by the interval */
    bool after_loss;  /* or in its way, by the loss of a surrogate */
    int64_t created;  /* wall; set when it is taken from the queue */
    int64_t attempts; /* how often the controller began it */
};

struct applied_placement {
    int64_t id; /* 0 if there is none */
    int64_t layout;
    bool pushing;
};

/* Queues the job and sets its id. */
void db_add_placement(struct transaction *transaction, struct placement_job *job, int64_t now);
int64_t db_queued_placements(struct transaction *transaction);

/* Finds the oldest queued job and counts an attempt at it. False if the queue is empty. */
bool db_attempt_placement(struct transaction *transaction, struct placement_job *job);

/* `result` has the fields that the API shows beside the job's own. `layout` is 0 for none. */
void db_set_placement_result(struct transaction *transaction, const struct placement_job *job,
                             int64_t layout, const json_t *result);
void db_set_placement_state(struct transaction *transaction, int64_t id, const char *state);

struct applied_placement db_applied_placement(struct transaction *transaction);

/* Notes on the applied placement that an interval has left it as it is. */
void db_count_kept_interval(struct transaction *transaction);

/* As the API shows it, or NULL. The caller owns it. */
json_t *db_placement(struct transaction *transaction, int64_t id);

/* The newest first, without their lists of surrogates and of pairs. The caller owns it. */
json_t *db_placements(struct transaction *transaction, struct page page);

/* 0 if it has none, or has none any more. */
int64_t db_placement_layout(struct transaction *transaction, int64_t id);

/* What the placement's layout takes of the database. */
void db_set_placement_footprint(struct transaction *transaction, int64_t id, int64_t bytes);

/*
 * Keeps the newest `records`, and the layouts of the newest `layouts` as far as those fit in
 * `bytes`. The applied layout and the newest stay in any case.
 */
void db_trim_placements(struct transaction *transaction, int64_t records, int64_t layouts,
                        int64_t bytes);
