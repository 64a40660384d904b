/* The stored roster, and the RTTs that its members measured. The caller owns what is returned. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/rows.h"

struct surrogate_row {
    const char *name;
    const char *peer_address;
    int64_t last_report; /* wall */
    json_t *status;      /* see member_status.h */
    const char *key_id;  /* NULL if it is not enrolled */
    bool drained;
};

struct surrogate_rows {
    struct surrogate_row *items;
    size_t count;
};

/* Both lists are ordered by name. */
struct surrogate_rows db_surrogates(struct transaction *transaction);
struct texts db_surrogate_names(struct transaction *transaction);

struct surrogate_row *db_surrogate(struct transaction *transaction, const char *name);
bool db_has_surrogate(struct transaction *transaction, const char *name);
int64_t db_surrogate_count(struct transaction *transaction);

void db_put_surrogate(struct transaction *transaction, const char *name, const char *peer_address,
                      int64_t now, const json_t *status);

/* The RTTs that it measured go with it. */
void db_delete_surrogate(struct transaction *transaction, const char *name);

/* Records the number of a boot's batch of demand. False unless it is above all earlier ones. */
bool db_advance_batch(struct transaction *transaction, const char *surrogate, const char *boot,
                      int64_t batch);

struct rtt_row {
    const char *asker;
    const char *target;
    int64_t time;
};

struct rtt_rows {
    struct rtt_row *items;
    size_t count;
};

/* One surrogate's, by target. */
struct rtt_rows db_rtts(struct transaction *transaction, const char *asker);

/* In the result of db_rtts. NULL if there is none. */
const struct rtt_row *rtts_find(struct rtt_rows rtts, const char *target);

/* The surrogates to which it has measured the shortest RTTs, the nearest first. */
struct texts db_nearest_peers(struct transaction *transaction, const char *asker, int64_t most);

/* A part of the matrix. The texts are searched for in the names, and "" is in all. */
struct rtt_filter {
    const char *asker;
    const char *target;
    int64_t most_origins; /* the first by name */
};

struct rtt_rows db_filtered_rtts(struct transaction *transaction, struct rtt_filter filter);

/* How many origins the filter's `target` matches. */
int64_t db_origin_count(struct transaction *transaction, struct rtt_filter filter);

/* `times` has an integer for each target. One that is no surrogate or site's origin is ignored. */
void db_put_rtts(struct transaction *transaction, const char *asker, const json_t *times);
void db_forget_rtts_to(struct transaction *transaction, const char *target);
