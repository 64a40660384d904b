#include "controller/db/prefetches.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define UNFINISHED "state IN ('preparing', 'pushing')"

/* A failure without a surrogate is one that was skipped. */
#define SELECT_PREFETCH                                                                \
    "SELECT json_patch(json_object('id', id, 'site', site, 'state', state,"            \
    " 'created', strftime('%Y-%m-%dT%H:%M:%SZ', created / 1000000, 'unixepoch'),"      \
    " 'objects', objects, 'bytes', bytes, 'warnings', json(warnings),"                 \
    " 'unsized', (SELECT count(*) FROM prefetch_object"                                \
    "  WHERE prefetch = record.id AND size IS NULL),"                                  \
    " 'skipped', (SELECT count(*) FROM prefetch_failure"                               \
    "  WHERE prefetch = record.id AND surrogate = ''),"                                \
    " 'surrogates', json((SELECT json_group_array(json_object('name', surrogate,"      \
    "   'fetched', fetched, 'failed', failed, 'pending', objects - fetched - failed))" \
    "  FROM prefetch_part WHERE prefetch = record.id))), json_object('error', error))" \
    " FROM prefetch AS record"

/* Each `object` that a `part` has neither fetched nor failed. */
#define BACKLOG                                                                        \
    " FROM prefetch_part AS part CROSS JOIN prefetch_object AS object"                 \
    "  ON object.prefetch = part.prefetch AND object.id > part.done"                   \
    " WHERE NOT EXISTS (SELECT 1 FROM prefetch_failure WHERE prefetch = part.prefetch" \
    "  AND surrogate = part.surrogate AND path = object.path)"
#define OF_PART " AND part.prefetch = ?1 AND part.surrogate = ?2"
#define IN_BATCH " AND object.id <= part.batch"

int64_t db_add_prefetch(struct transaction *transaction, const char *site, const json_t *sitemaps,
                        const json_t *surrogates, int64_t now)
{
    char *text = json_dumps(sitemaps, JSON_COMPACT);
    int64_t id = query_integer(transaction,
                               "INSERT INTO prefetch (site, state, created, sitemaps)"
                               " VALUES (?1, 'preparing', ?2, coalesce(?3, '[]')) RETURNING id",
                               WITH(TEXT(site), INTEGER(now), TEXT(text)));
    free(text);
    for (size_t i = 0; i < json_array_size(surrogates); i++)
        query_run(transaction,
                  "INSERT OR IGNORE INTO prefetch_part (prefetch, surrogate) VALUES (?1, ?2)",
                  WITH(INTEGER(id), TEXT(json_string_value(json_array_get(surrogates, i)))));
    return id;
}

int64_t db_unfinished_prefetches(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM prefetch WHERE " UNFINISHED, NULL);
}

bool db_site_is_prefetching(struct transaction *transaction, const char *site)
{
    return query_integer(transaction,
                         "SELECT 1 FROM prefetch WHERE site = ?1 AND state = 'pushing' LIMIT 1",
                         WITH(TEXT(site)));
}

json_t *db_oldest_prefetch(struct transaction *transaction, const char *state)
{
    return query_json(transaction,
                      "SELECT json_object('id', id, 'site', site, 'sitemaps', json(sitemaps))"
                      " FROM prefetch WHERE state = ?1 ORDER BY id LIMIT 1",
                      WITH(TEXT(state)));
}

bool db_prefetch_is(struct transaction *transaction, int64_t id, const char *state)
{
    return query_integer(transaction, "SELECT state = ?2 FROM prefetch WHERE id = ?1",
                         WITH(INTEGER(id), TEXT(state)));
}

json_t *db_prefetch(struct transaction *transaction, int64_t id)
{
    return query_json(transaction, SELECT_PREFETCH " WHERE id = ?1", WITH(INTEGER(id)));
}

json_t *db_prefetches(struct transaction *transaction, struct page page)
{
    return query_json_list(transaction,
                           SELECT_PREFETCH
                           " WHERE ?1 = '' OR id < CAST(?1 AS INTEGER) ORDER BY id DESC LIMIT ?2",
                           WITH(TEXT(page.after), INTEGER(page.limit)));
}

json_t *db_prefetch_failures(struct transaction *transaction, int64_t id, int64_t limit)
{
    return query_json_list(
        transaction,
        "SELECT json_object('surrogate', nullif(surrogate, ''), 'path', path, 'reason', reason)"
        " FROM prefetch_failure WHERE prefetch = ?1 ORDER BY surrogate, path LIMIT ?2",
        WITH(INTEGER(id), INTEGER(limit)));
}

void db_add_prefetch_object(struct transaction *transaction, int64_t id, const char *path)
{
    query_run(transaction, "INSERT OR IGNORE INTO prefetch_object (prefetch, path) VALUES (?1, ?2)",
              WITH(INTEGER(id), TEXT(path)));
}

void db_forget_prefetch_sitemaps(struct transaction *transaction, int64_t id)
{
    query_run(transaction, "UPDATE prefetch SET sitemaps = '[]' WHERE id = ?1", WITH(INTEGER(id)));
}

json_t *db_unsized_prefetch_objects(struct transaction *transaction, int64_t id, int64_t limit)
{
    return query_json_list(transaction,
                           "SELECT json_object('path', path) FROM prefetch_object"
                           " INDEXED BY unsized_prefetch_object"
                           " WHERE prefetch = ?1 AND size IS NULL ORDER BY id LIMIT ?2",
                           WITH(INTEGER(id), INTEGER(limit)));
}

void db_size_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             int64_t size, int64_t head_size)
{
    query_run(
        transaction,
        "UPDATE prefetch_object SET size = ?3, head_size = ?4 WHERE prefetch = ?1 AND path = ?2",
        WITH(INTEGER(id), TEXT(path), INTEGER(size), INTEGER(head_size)));
    query_run(transaction,
              "UPDATE prefetch SET objects = objects + 1, bytes = bytes + ?2 WHERE id = ?1",
              WITH(INTEGER(id), INTEGER(size)));
}

void db_skip_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             const char *reason)
{
    query_run(transaction, "DELETE FROM prefetch_object WHERE prefetch = ?1 AND path = ?2",
              WITH(INTEGER(id), TEXT(path)));
    query_run(transaction, "INSERT OR IGNORE INTO prefetch_failure VALUES (?1, '', ?2, ?3)",
              WITH(INTEGER(id), TEXT(path), TEXT(reason)));
}

void db_begin_prefetch_push(struct transaction *transaction, int64_t id, const json_t *warnings)
{
    char *text = json_dumps(warnings, JSON_COMPACT);
    query_run(transaction, "UPDATE prefetch SET state = 'pushing', warnings = ?2 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(text)));
    free(text);
}

void db_end_prefetch(struct transaction *transaction, int64_t id, const char *state,
                     const char *error, int64_t kept)
{
    query_run(transaction, "UPDATE prefetch SET state = ?2, error = ?3 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(state), TEXT(error)));
    query_run(transaction, "DELETE FROM prefetch_object WHERE prefetch = ?1", WITH(INTEGER(id)));
    query_run(transaction,
              "DELETE FROM prefetch WHERE id IN (SELECT id FROM prefetch WHERE NOT " UNFINISHED
              " ORDER BY id DESC LIMIT -1 OFFSET ?1)",
              WITH(INTEGER(kept)));
}

json_t *db_prefetch_parts(struct transaction *transaction, int64_t id)
{
    return query_json_list(transaction,
                           "SELECT json_object('name', surrogate, 'in_batch',"
                           " json(iif(batch > done, 'true', 'false')))"
                           " FROM prefetch_part WHERE prefetch = ?1",
                           WITH(INTEGER(id)));
}

json_t *db_prefetch_backlog(struct transaction *transaction, struct prefetch_part part,
                            int64_t limit)
{
    return query_json_list(
        transaction,
        "SELECT json_object('id', id, 'path', path, 'size', size, 'head_size', head_size)" BACKLOG
            OF_PART " ORDER BY id LIMIT ?3",
        WITH(INTEGER(part.id), TEXT(part.surrogate), INTEGER(limit)));
}

void db_open_prefetch_batch(struct transaction *transaction, struct prefetch_part part,
                            int64_t last_object)
{
    query_run(transaction,
              "UPDATE prefetch_part SET batch = ?3 WHERE prefetch = ?1 AND surrogate = ?2",
              WITH(INTEGER(part.id), TEXT(part.surrogate), INTEGER(last_object)));
}

void db_close_prefetch_batch(struct transaction *transaction, struct prefetch_part part)
{
    int64_t fetched = query_integer(transaction, "SELECT count(*)" BACKLOG OF_PART IN_BATCH,
                                    WITH(INTEGER(part.id), TEXT(part.surrogate)));
    query_run(transaction,
              "UPDATE prefetch_part SET done = batch, fetched = fetched + ?3"
              " WHERE prefetch = ?1 AND surrogate = ?2",
              WITH(INTEGER(part.id), TEXT(part.surrogate), INTEGER(fetched)));
}

static void count_failures(struct transaction *transaction, struct prefetch_part part,
                           int64_t count)
{
    query_run(
        transaction,
        "UPDATE prefetch_part SET failed = failed + ?3 WHERE prefetch = ?1 AND surrogate = ?2",
        WITH(INTEGER(part.id), TEXT(part.surrogate), INTEGER(count)));
}

bool db_fail_prefetch_object(struct transaction *transaction, struct prefetch_part part,
                             const char *path, const char *reason)
{
    int64_t count =
        query_run(transaction,
                  "INSERT INTO prefetch_failure SELECT ?1, ?2, path, ?4" BACKLOG OF_PART IN_BATCH
                  " AND path = ?3",
                  WITH(INTEGER(part.id), TEXT(part.surrogate), TEXT(path), TEXT(reason)));
    count_failures(transaction, part, count);
    return count > 0;
}

void db_abandon_prefetch_part(struct transaction *transaction, struct prefetch_part part,
                              const char *reason)
{
    count_failures(transaction, part,
                   query_run(transaction,
                             "INSERT INTO prefetch_failure SELECT ?1, ?2, path, ?3" BACKLOG OF_PART,
                             WITH(INTEGER(part.id), TEXT(part.surrogate), TEXT(reason))));
    query_run(transaction,
              "UPDATE prefetch_part SET (done, batch) = (SELECT max(id), max(id)"
              " FROM prefetch_object WHERE prefetch = ?1) WHERE prefetch = ?1 AND surrogate = ?2",
              WITH(INTEGER(part.id), TEXT(part.surrogate)));
}

void db_walk_prefetch_batch(struct transaction *transaction, const char *surrogate,
                            replica_visitor *visit, void *context)
{
    sqlite3_stmt *row =
        query_start(transaction,
                    "SELECT (SELECT site FROM prefetch WHERE id = part.prefetch),"
                    "  path, size, head_size, 0" BACKLOG IN_BATCH
                    " AND part.prefetch = (SELECT min(id) FROM prefetch WHERE state = 'pushing')"
                    " AND part.surrogate = ?1 ORDER BY id",
                    WITH(TEXT(surrogate)));
    db_visit_replicas(transaction, row, surrogate, false, visit, context);
}
