/*
 * The record of placements. Those that are "computing" are the queue. At most one is "pushing" or
 * "active": the applied one.
 */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

enum placement_state {
    PLACEMENT_COMPUTING,
    PLACEMENT_PLANNED,
    PLACEMENT_PUSHING,
    PLACEMENT_ACTIVE,
    PLACEMENT_SUPERSEDED,
    PLACEMENT_FAILED
};

/* As they are stored, and as the API shows them. */
extern const char *const placement_state_names[];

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
void db_set_placement_state(struct transaction *transaction, int64_t id,
                            enum placement_state state);

struct applied_placement db_applied_placement(struct transaction *transaction);

/* Notes on the applied placement that an interval has left it as it is. */
void db_count_kept_interval(struct transaction *transaction);

/* What the controller itself reads of a result. */
struct result_digest {
    double cost_ms; /* these two are NAN until it is computed */
    double bound_ms;
    double local_hit_ratio;
    bool is_computed;
    const char *error; /* NULL unless it has failed */
};

struct placement_row {
    int64_t id;
    enum placement_state state;
    const char *algorithm;
    bool dry_run;
    const char *cause; /* "request", "interval" or "loss" */
    int64_t created;
    const char *objective;
    int64_t seed;
    int64_t intervals_kept;
    int64_t layout; /* 0 if it has none, or has none any more */
    json_t *result;
    struct result_digest digest;
};

struct placement_rows {
    struct placement_row *items;
    size_t count;
};

struct placement_row *db_placement(struct transaction *transaction, int64_t id);

/* The newest first. Their results lack the lists of surrogates and of pairs, which can be long. */
struct placement_rows db_placements(struct transaction *transaction, struct page page);

/* What the placement's layout takes of the database. */
void db_set_placement_footprint(struct transaction *transaction, int64_t id, int64_t bytes);

/*
 * Keeps the newest `records`, and the layouts of the newest `layouts` as far as those fit in
 * `bytes`. The applied layout and the newest stay in any case.
 */
void db_trim_placements(struct transaction *transaction, int64_t records, int64_t layouts,
                        int64_t bytes);
