/* The stored roster, and the RTTs that its members measured. The caller owns what is returned. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"

/*
 * Each is {"name", "peer_address", "last_report", "status", "key_id", "drained"}, and the list is
 * ordered by name. The single one is NULL if there is none.
 */
json_t *db_surrogates(struct transaction *transaction);
json_t *db_surrogate(struct transaction *transaction, const char *name);
int64_t db_surrogate_count(struct transaction *transaction);

/* [{"name", "peer_address"}], ordered by name. */
json_t *db_peer_addresses(struct transaction *transaction);

/* As surrogates get it: those that are enrolled and have reported, ordered by name. */
json_t *db_roster(struct transaction *transaction);

void db_put_surrogate(struct transaction *transaction, const char *name, const char *peer_address,
                      int64_t now, const json_t *status);

/* The RTTs that it measured go with it. */
void db_delete_surrogate(struct transaction *transaction, const char *name);

/* Records the number of a boot's batch of demand. False unless it is above all earlier ones. */
bool db_advance_batch(struct transaction *transaction, const char *surrogate, const char *boot,
                      int64_t batch);

/* {ASKER: {TARGET: milliseconds}}, with a row for every surrogate. */
json_t *db_rtts(struct transaction *transaction);

/* A target that is neither a surrogate nor a site's origin is ignored. */
void db_put_rtt(struct transaction *transaction, const char *asker, const char *target,
                int64_t time);
void db_forget_rtts_to(struct transaction *transaction, const char *target);
