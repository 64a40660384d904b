#include "controller/db/surrogates.h"

#include <stdlib.h>
#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/db/query.h"

#define DRAINED "json(iif(drained, 'true', 'false'))"
#define SELECT_SURROGATE                                                     \
    "SELECT json_object('name', name, 'peer_address', peer_address,"         \
    " 'last_report', last_report, 'status', json(status), 'key_id', key_id," \
    " 'drained', " DRAINED ") FROM surrogate LEFT JOIN enrolment USING (name)"

json_t *db_surrogates(struct transaction *transaction)
{
    return query_json_list(transaction, SELECT_SURROGATE " ORDER BY name", NULL);
}

json_t *db_surrogate(struct transaction *transaction, const char *name)
{
    return query_json(transaction, SELECT_SURROGATE " WHERE name = ?1", WITH(TEXT(name)));
}

int64_t db_surrogate_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM surrogate", NULL);
}

json_t *db_peer_addresses(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_object('name', name, 'peer_address', peer_address)"
                           " FROM surrogate ORDER BY name",
                           NULL);
}

json_t *db_roster(struct transaction *transaction)
{
    /* A patch leaves out what is null. */
    return query_json_list(transaction,
                           "SELECT json_patch(json_object('name', name,"
                           "  'peer_address', peer_address, 'key_id', key_id,"
                           "  'draining', " DRAINED "), json_object('public', status -> 'public'))"
                           " FROM surrogate JOIN enrolment USING (name) ORDER BY name",
                           NULL);
}

void db_put_surrogate(struct transaction *transaction, const char *name, const char *peer_address,
                      int64_t now, const json_t *status)
{
    char *text = json_dumps(status, JSON_COMPACT);
    query_run(transaction,
              "INSERT INTO surrogate VALUES (?1, ?2, ?3, ?4)"
              " ON CONFLICT DO UPDATE SET peer_address = ?2, last_report = ?3, status = ?4",
              WITH(TEXT(name), TEXT(peer_address), INTEGER(now), TEXT(text)));
    free(text);
}

void db_delete_surrogate(struct transaction *transaction, const char *name)
{
    query_run(transaction, "DELETE FROM surrogate WHERE name = ?1", WITH(TEXT(name)));
}

bool db_advance_batch(struct transaction *transaction, const char *surrogate, const char *boot,
                      int64_t batch)
{
    return query_run(transaction,
                     "INSERT INTO boot VALUES (?1, ?2, ?3)"
                     " ON CONFLICT DO UPDATE SET demand_batch = ?3 WHERE demand_batch < ?3",
                     WITH(TEXT(surrogate), TEXT(boot), INTEGER(batch))) > 0;
}

json_t *db_rtts(struct transaction *transaction)
{
    json_t *table =
        query_json(transaction,
                   "SELECT json_group_object(name, json((SELECT"
                   "  json_group_object(target, time / 1000.0) FROM rtt WHERE asker = name)))"
                   " FROM (SELECT name FROM surrogate ORDER BY name)",
                   NULL);
    return table ? table : json_object();
}

void db_put_rtt(struct transaction *transaction, const char *asker, const char *target,
                int64_t time)
{
    size_t prefix = strlen(FLEET_ORIGIN_PREFIX);
    const char *site = strncmp(target, FLEET_ORIGIN_PREFIX, prefix) == 0 ? target + prefix : NULL;
    query_run(transaction,
              "INSERT INTO rtt SELECT ?1, ?2, ?3"
              " WHERE ?1 != ?2 AND (EXISTS (SELECT 1 FROM surrogate WHERE name = ?2)"
              "  OR EXISTS (SELECT 1 FROM site WHERE name = ?4))"
              " ON CONFLICT DO UPDATE SET time = ?3 WHERE time != ?3",
              WITH(TEXT(asker), TEXT(target), INTEGER(time), TEXT(site)));
}

void db_forget_rtts_to(struct transaction *transaction, const char *target)
{
    query_run(transaction, "DELETE FROM rtt WHERE target = ?1", WITH(TEXT(target)));
}
