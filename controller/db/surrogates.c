#include "controller/db/surrogates.h"

#include <stdlib.h>
#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/db/query.h"

#define SELECT_SURROGATE                                              \
    "SELECT name, peer_address, last_report, status, key_id, drained" \
    " FROM surrogate LEFT JOIN enrolment USING (name)"

static const struct column surrogate_columns[] = {
    COLUMN(surrogate_row, name),        COLUMN(surrogate_row, peer_address),
    COLUMN(surrogate_row, last_report), COLUMN(surrogate_row, status),
    COLUMN(surrogate_row, key_id),      COLUMN(surrogate_row, drained),
};
static const struct row_shape surrogate_shape = SHAPE(surrogate_row, surrogate_columns);

struct surrogate_rows db_surrogates(struct transaction *transaction)
{
    struct surrogate_rows rows;
    rows.items = query_rows(transaction, &surrogate_shape, SELECT_SURROGATE " ORDER BY name", NULL,
                            &rows.count);
    return rows;
}

struct texts db_surrogate_names(struct transaction *transaction)
{
    return query_texts(transaction, "SELECT name FROM surrogate ORDER BY name", NULL);
}

struct surrogate_row *db_surrogate(struct transaction *transaction, const char *name)
{
    return query_row(transaction, &surrogate_shape, SELECT_SURROGATE " WHERE name = ?1",
                     WITH(TEXT(name)));
}

bool db_has_surrogate(struct transaction *transaction, const char *name)
{
    return query_integer(transaction, "SELECT 1 FROM surrogate WHERE name = ?1", WITH(TEXT(name)));
}

int64_t db_surrogate_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM surrogate", NULL);
}

void db_put_surrogate(struct transaction *transaction, const char *name, const char *peer_address,
                      int64_t now, const json_t *status)
{
    char *text = json_dumps(status, JSON_COMPACT);
    query_queue(
        transaction,
        "INSERT INTO surrogate VALUES (?1, ?2, ?3, ?4)"
        " ON CONFLICT (name) DO UPDATE SET peer_address = ?2, last_report = ?3, status = ?4",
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
                     " ON CONFLICT (surrogate, id) DO UPDATE SET demand_batch = ?3"
                     " WHERE boot.demand_batch < ?3",
                     WITH(TEXT(surrogate), TEXT(boot), INTEGER(batch))) > 0;
}

static const struct column rtt_columns[] = {
    COLUMN(rtt_row, asker),
    COLUMN(rtt_row, target),
    COLUMN(rtt_row, time),
};
static const struct row_shape rtt_shape = SHAPE(rtt_row, rtt_columns);

struct rtt_rows db_rtts(struct transaction *transaction, const char *asker)
{
    struct rtt_rows rows;
    rows.items = query_rows(transaction, &rtt_shape,
                            "SELECT asker, target, time FROM rtt WHERE asker = ?1 ORDER BY target",
                            WITH(TEXT(asker)), &rows.count);
    return rows;
}

struct texts db_nearest_peers(struct transaction *transaction, const char *asker, int64_t most)
{
    return query_texts(transaction,
                       "SELECT target FROM rtt WHERE asker = ?1"
                       " AND target IN (SELECT name FROM surrogate) ORDER BY time, target LIMIT ?2",
                       WITH(TEXT(asker), INTEGER(most)));
}

static int compare_with_target(const void *target, const void *row)
{
    return strcmp(target, ((const struct rtt_row *)row)->target);
}

const struct rtt_row *rtts_find(struct rtt_rows rtts, const char *target)
{
    return rtts.count
               ? bsearch(target, rtts.items, rtts.count, sizeof *rtts.items, compare_with_target)
               : NULL;
}

#define ORIGIN_OF_SITE "'" FLEET_ORIGIN_PREFIX "' || name"

/* The two lists lead to each pair by the primary key, so that the rest of the table is not read. */
struct rtt_rows db_filtered_rtts(struct transaction *transaction, struct rtt_filter filter)
{
    struct rtt_rows rows;
    rows.items = query_rows(
        transaction, &rtt_shape,
        "SELECT asker, target, time FROM rtt"
        " WHERE asker IN (SELECT name FROM surrogate WHERE mentions(?1, name))"
        " AND target IN (SELECT name FROM surrogate WHERE mentions(?2, name) UNION ALL"
        "  SELECT * FROM (SELECT " ORIGIN_OF_SITE " FROM site"
        "   WHERE mentions(?2, " ORIGIN_OF_SITE ") ORDER BY name LIMIT ?3) AS origins)"
        " ORDER BY asker, target",
        WITH(TEXT(filter.asker), TEXT(filter.target), INTEGER(filter.most_origins)), &rows.count);
    return rows;
}

int64_t db_origin_count(struct transaction *transaction, struct rtt_filter filter)
{
    return query_integer(transaction,
                         "SELECT count(*) FROM site WHERE mentions(?1, " ORIGIN_OF_SITE ")",
                         WITH(TEXT(filter.target)));
}

void db_put_rtts(struct transaction *transaction, const char *asker, const json_t *times)
{
    // clang-format off
    static const char put[] =
        "INSERT INTO rtt SELECT ?1, given.key, CAST(given.value AS BIGINT)"
        " FROM " EITHER("json_each(?2)", "json_each_text(CAST(?2 AS json))") " AS given"
        " WHERE given.key != ?1 AND (EXISTS (SELECT 1 FROM surrogate WHERE name = given.key)"
        "  OR EXISTS (SELECT 1 FROM site WHERE name = substr(given.key, length(?3) + 1)"
        "   AND ?3 || name = given.key))"
        " ON CONFLICT (asker, target) DO UPDATE SET time = excluded.time"
        " WHERE rtt.time != excluded.time";
    // clang-format on
    if (json_object_size(times) == 0)
        return;
    char *text = json_dumps(times, JSON_COMPACT);
    query_queue(transaction, put, WITH(TEXT(asker), TEXT(text), TEXT(FLEET_ORIGIN_PREFIX)));
    free(text);
}

/* Naming the askers spares a scan of the whole table. */
void db_forget_rtts_to(struct transaction *transaction, const char *target)
{
    query_run(transaction,
              "DELETE FROM rtt WHERE asker IN (SELECT name FROM surrogate) AND target = ?1",
              WITH(TEXT(target)));
}
