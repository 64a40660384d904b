#include "controller/db/purges.h"

#include <stdlib.h>

#include "common/base/units.h"
#include "controller/db/query.h"

enum {
    ORDERS_A_REPLY = 1000,
    BYTES_A_REPLY = 4 * MIB
};

#define SELECT_PURGE                                                                          \
    "SELECT json_set(request, '$.id', number, '$.site', site, '$.cause', cause, '$.created'," \
    " created, '$.complete', complete, '$.strong_since', strong_since) FROM purge"

#define SELECT_READER                                                                  \
    "SELECT json_object('name', name, 'key_id', key_id, 'acknowledged', purge_number," \
    " 'terms', terms) FROM enrolment"

void db_add_purge(struct transaction *transaction, const struct purge_entry *entry, int64_t now)
{
    char *request = json_dumps(entry->request, JSON_COMPACT);
    char *order = json_dumps(entry->order, JSON_COMPACT);
    query_run(transaction,
              "INSERT INTO purge (number, site, cause, created, strong_since, request, orders)"
              " VALUES (?1, ?2, ?3, ?4, (SELECT strong_since FROM site WHERE name = ?2), ?5, ?6)",
              WITH(INTEGER(entry->number), TEXT(entry->site), TEXT(entry->cause), INTEGER(now),
                   TEXT(request), TEXT(order)));
    free(order);
    free(request);
}

int64_t db_first_purge(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT min(number) FROM purge", NULL);
}

int64_t db_last_purge(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT max(number) FROM purge", NULL);
}

int64_t db_last_purge_of_cause(struct transaction *transaction, const char *cause)
{
    return query_integer(transaction,
                         "SELECT number FROM purge WHERE cause = ?1 ORDER BY number DESC LIMIT 1",
                         WITH(TEXT(cause)));
}

bool db_has_purge(struct transaction *transaction, int64_t number, const char *stamp)
{
    return query_integer(transaction, "SELECT 1 FROM purge WHERE number = ?1 AND stamp = ?2",
                         WITH(INTEGER(number), TEXT(stamp)));
}

bool db_site_has_purges(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT 1 FROM purge WHERE site = ?1 LIMIT 1",
                         WITH(TEXT(site)));
}

json_t *db_purge_orders(struct transaction *transaction, int64_t after)
{
    json_t *orders = json_array();
    for (int64_t bytes = 0; json_array_size(orders) < ORDERS_A_REPLY && bytes < BYTES_A_REPLY;) {
        json_t *order = query_json(
            transaction,
            "SELECT json_set(orders, '$.number', number, '$.stamp', stamp, '$.site', site)"
            " FROM purge WHERE number > ?1 ORDER BY number LIMIT 1",
            WITH(INTEGER(after)));
        if (!order)
            break;
        after = json_integer_value(json_object_get(order, "number"));
        bytes += (int64_t)json_dumpb(order, NULL, 0, JSON_COMPACT);
        json_array_append_new(orders, order);
    }
    return orders;
}

json_t *db_purges(struct transaction *transaction, const char *site, struct page page)
{
    return query_json_list(transaction,
                           SELECT_PURGE
                           " WHERE number > 0 AND number < ?1 AND (?2 IS NULL OR site = ?2)"
                           " ORDER BY number DESC LIMIT ?3",
                           WITH(INTEGER(*page.after ? strtoll(page.after, NULL, 10) : INT64_MAX),
                                TEXT(site), INTEGER(page.limit)));
}

json_t *db_purge(struct transaction *transaction, int64_t number)
{
    return query_json(transaction, SELECT_PURGE " WHERE number = ?1 AND number > 0",
                      WITH(INTEGER(number)));
}

void db_complete_purge(struct transaction *transaction, int64_t number)
{
    query_run(transaction, "UPDATE purge SET complete = 1 WHERE number = ?1",
              WITH(INTEGER(number)));
}

/* A surrogate needs the entry that it has reached, too: its stamp shows that nothing is missing. */
void db_trim_purges(struct transaction *transaction, int64_t least, int64_t most)
{
    query_run(
        transaction,
        "DELETE FROM purge WHERE number < (SELECT max("
        "  coalesce((SELECT number FROM purge ORDER BY number DESC LIMIT 1 OFFSET ?2 - 1), 0),"
        "  min(kept, coalesce((SELECT min(purge_number) FROM enrolment), kept)))"
        " FROM (SELECT number AS kept FROM purge ORDER BY number DESC LIMIT 1 OFFSET ?1 - 1))",
        WITH(INTEGER(least), INTEGER(most)));
}

json_t *db_purge_readers(struct transaction *transaction)
{
    return query_json_list(transaction, SELECT_READER " ORDER BY name", NULL);
}

json_t *db_purge_reader(struct transaction *transaction, const char *key_id)
{
    return query_json(transaction, SELECT_READER " WHERE key_id = ?1", WITH(TEXT(key_id)));
}

void db_acknowledge_purges(struct transaction *transaction, const char *key_id, int64_t number,
                           int64_t epoch)
{
    query_run(transaction,
              "UPDATE enrolment SET purge_number = max(purge_number, ?2), terms = ?3"
              " WHERE key_id = ?1",
              WITH(TEXT(key_id), INTEGER(number), INTEGER(epoch)));
}

json_t *db_purge_lags(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_object('name', name, 'since', (SELECT created FROM purge"
                           "  WHERE number > purge_number ORDER BY number LIMIT 1))"
                           " FROM enrolment ORDER BY name",
                           NULL);
}
