#include "controller/db/prefetches.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define UNFINISHED "state IN ('preparing', 'pushing')"

/* A failure without a surrogate is one that was skipped. */
#define SELECT_PREFETCH                                                 \
    "SELECT id, site, state, created, objects, bytes, warnings, error," \
    " (SELECT count(*) FROM prefetch_object"                            \
    "  WHERE prefetch = record.id AND size IS NULL) AS unsized,"        \
    " (SELECT count(*) FROM prefetch_failure"                           \
    "  WHERE prefetch = record.id AND surrogate = '') AS skipped"       \
    " FROM prefetch AS record"

/* Each `object` that a `part` has neither fetched nor failed. */
#define BACKLOG                                                                      \
    " FROM prefetch_part AS part CROSS JOIN prefetch_object AS object"               \
    " WHERE object.prefetch = part.prefetch AND object.id > part.done"               \
    " AND NOT EXISTS (SELECT 1 FROM prefetch_failure WHERE prefetch = part.prefetch" \
    "  AND surrogate = part.surrogate AND " PATH_IS("object.path") ")"
#define BY_UNSIZED_INDEX EITHER(" INDEXED BY unsized_prefetch_object", "")
#define OF_PART " AND part.prefetch = ?1 AND part.surrogate = ?2"
#define IN_BATCH " AND object.id <= part.batch"

const char *const prefetch_state_names[] = {
    [PREFETCH_PREPARING] = "preparing", [PREFETCH_PUSHING] = "pushing",
    [PREFETCH_COMPLETE] = "complete",   [PREFETCH_FAILED] = "failed",
    [PREFETCH_CANCELLED] = "cancelled", NULL,
};

int64_t db_add_prefetch(struct transaction *transaction, const char *site, const json_t *sitemaps,
                        const struct words *surrogates, int64_t now)
{
    char *text = json_dumps(sitemaps, JSON_COMPACT);
    int64_t id = query_integer(transaction,
                               "INSERT INTO prefetch (site, state, created, sitemaps)"
                               " VALUES (?1, 'preparing', ?2, coalesce(?3, '[]')) RETURNING id",
                               WITH(TEXT(site), INTEGER(now), TEXT(text)));
    free(text);
    for (size_t i = 0; i < surrogates->count; i++)
        query_queue(transaction,
                    "INSERT INTO prefetch_part (prefetch, surrogate) VALUES (?1, ?2)"
                    " ON CONFLICT DO NOTHING",
                    WITH(INTEGER(id), TEXT(surrogates->items[i])));
    return id;
}

int64_t db_unfinished_prefetches(struct transaction *transaction, const char *tenant)
{
    return query_integer(transaction,
                         "SELECT count(*) FROM prefetch WHERE " UNFINISHED
                         " AND " OF_TENANT("?1", "site"),
                         WITH(TEXT(tenant)));
}

bool db_site_is_prefetching(struct transaction *transaction, const char *site)
{
    return query_integer(transaction,
                         "SELECT 1 FROM prefetch WHERE site = ?1 AND state = 'pushing' LIMIT 1",
                         WITH(TEXT(site)));
}

static const struct column job_columns[] = {
    COLUMN(prefetch_job, id),
    COLUMN(prefetch_job, site),
    COLUMN(prefetch_job, sitemaps),
};
static const struct row_shape job_shape = SHAPE(prefetch_job, job_columns);

struct prefetch_job *db_oldest_prefetch(struct transaction *transaction, enum prefetch_state state)
{
    return query_row(transaction, &job_shape,
                     "SELECT id, site, sitemaps FROM prefetch WHERE state = ?1 ORDER BY id LIMIT 1",
                     WITH(TEXT(prefetch_state_names[state])));
}

bool db_prefetch_is(struct transaction *transaction, int64_t id, enum prefetch_state state)
{
    return query_integer(transaction, "SELECT state = ?2 FROM prefetch WHERE id = ?1",
                         WITH(INTEGER(id), TEXT(prefetch_state_names[state])));
}

static const struct column prefetch_columns[] = {
    COLUMN(prefetch_row, id),
    COLUMN(prefetch_row, site),
    CHOICE_COLUMN(prefetch_row, state, prefetch_state_names),
    COLUMN(prefetch_row, created),
    COLUMN(prefetch_row, objects),
    COLUMN(prefetch_row, bytes),
    COLUMN(prefetch_row, warnings),
    COLUMN(prefetch_row, error),
    COLUMN(prefetch_row, unsized),
    COLUMN(prefetch_row, skipped),
};
static const struct row_shape prefetch_shape = SHAPE(prefetch_row, prefetch_columns);

struct prefetch_row *db_prefetch(struct transaction *transaction, int64_t id)
{
    return query_row(transaction, &prefetch_shape, SELECT_PREFETCH " WHERE id = ?1",
                     WITH(INTEGER(id)));
}

struct prefetch_rows db_prefetches(struct transaction *transaction, struct page page)
{
    struct prefetch_rows rows;
    rows.items = query_rows(transaction, &prefetch_shape,
                            SELECT_PREFETCH " WHERE id < ?1 AND mentions(?3, site) AND " OF_TENANT(
                                "?4", "site") " ORDER BY id DESC LIMIT ?2",
                            WITH(INTEGER(page_ceiling(page)), INTEGER(page.limit),
                                 TEXT(page.search), TEXT(page.tenant)),
                            &rows.count);
    return rows;
}

static const struct column failure_columns[] = {
    COLUMN(failure_row, surrogate),
    COLUMN(failure_row, path),
    COLUMN(failure_row, reason),
};
static const struct row_shape failure_shape = SHAPE(failure_row, failure_columns);

struct failure_rows db_prefetch_failures(struct transaction *transaction, int64_t id, int64_t limit)
{
    struct failure_rows rows;
    rows.items = query_rows(
        transaction, &failure_shape,
        "SELECT nullif(surrogate, '') AS surrogate, path, reason FROM prefetch_failure AS failure"
        " WHERE prefetch = ?1 ORDER BY failure.surrogate, path LIMIT ?2",
        WITH(INTEGER(id), INTEGER(limit)), &rows.count);
    return rows;
}

void db_add_prefetch_object(struct transaction *transaction, int64_t id, const char *path)
{
    query_queue(
        transaction,
        "INSERT INTO prefetch_object (prefetch, path) VALUES (?1, ?2) ON CONFLICT DO NOTHING",
        WITH(INTEGER(id), TEXT(path)));
}

void db_forget_prefetch_sitemaps(struct transaction *transaction, int64_t id)
{
    query_run(transaction, "UPDATE prefetch SET sitemaps = '[]' WHERE id = ?1", WITH(INTEGER(id)));
}

struct texts db_unsized_prefetch_paths(struct transaction *transaction, int64_t id, int64_t limit)
{
    return query_texts(transaction,
                       "SELECT path FROM prefetch_object" BY_UNSIZED_INDEX
                       " WHERE prefetch = ?1 AND size IS NULL ORDER BY id LIMIT ?2",
                       WITH(INTEGER(id), INTEGER(limit)));
}

void db_size_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             int64_t size, int64_t head_size)
{
    query_queue(
        transaction,
        "UPDATE prefetch_object SET size = ?3, head_size = ?4 WHERE prefetch = ?1 AND " PATH_IS_2,
        WITH(INTEGER(id), TEXT(path), INTEGER(size), INTEGER(head_size)));
    query_queue(transaction,
                "UPDATE prefetch SET objects = objects + 1, bytes = bytes + ?2 WHERE id = ?1",
                WITH(INTEGER(id), INTEGER(size)));
}

void db_skip_prefetch_object(struct transaction *transaction, int64_t id, const char *path,
                             const char *reason)
{
    query_run(transaction, "DELETE FROM prefetch_object WHERE prefetch = ?1 AND " PATH_IS_2,
              WITH(INTEGER(id), TEXT(path)));
    query_run(transaction,
              "INSERT INTO prefetch_failure VALUES (?1, '', ?2, ?3) ON CONFLICT DO NOTHING",
              WITH(INTEGER(id), TEXT(path), TEXT(reason)));
}

void db_begin_prefetch_push(struct transaction *transaction, int64_t id, const json_t *warnings)
{
    char *text = json_dumps(warnings, JSON_COMPACT);
    query_run(transaction, "UPDATE prefetch SET state = 'pushing', warnings = ?2 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(text)));
    free(text);
}

void db_end_prefetch(struct transaction *transaction, int64_t id, enum prefetch_state state,
                     const char *error, int64_t kept)
{
    query_run(transaction, "UPDATE prefetch SET state = ?2, error = ?3 WHERE id = ?1",
              WITH(INTEGER(id), TEXT(prefetch_state_names[state]), TEXT(error)));
    query_run(transaction, "DELETE FROM prefetch_object WHERE prefetch = ?1", WITH(INTEGER(id)));
    query_run(transaction,
              "DELETE FROM prefetch WHERE NOT " UNFINISHED " AND id NOT IN"
              " (SELECT id FROM prefetch WHERE NOT " UNFINISHED " ORDER BY id DESC LIMIT ?1)",
              WITH(INTEGER(kept)));
}

static const struct column part_columns[] = {
    COLUMN(part_row, surrogate),
    COLUMN(part_row, fetched),
    COLUMN(part_row, failed),
    COLUMN(part_row, in_batch),
};
static const struct row_shape part_shape = SHAPE(part_row, part_columns);

struct part_rows db_prefetch_parts(struct transaction *transaction, int64_t id)
{
    struct part_rows rows;
    rows.items = query_rows(transaction, &part_shape,
                            "SELECT surrogate, fetched, failed, batch > done AS in_batch"
                            " FROM prefetch_part WHERE prefetch = ?1 ORDER BY surrogate",
                            WITH(INTEGER(id)), &rows.count);
    return rows;
}

static const struct column backlog_columns[] = {
    COLUMN(backlog_row, id),
    COLUMN(backlog_row, path),
    COLUMN(backlog_row, size),
    COLUMN(backlog_row, head_size),
};
static const struct row_shape backlog_shape = SHAPE(backlog_row, backlog_columns);

struct backlog_rows db_prefetch_backlog(struct transaction *transaction, struct prefetch_part part,
                                        int64_t limit)
{
    struct backlog_rows rows;
    rows.items =
        query_rows(transaction, &backlog_shape,
                   "SELECT id, path, size, head_size" BACKLOG OF_PART " ORDER BY id LIMIT ?3",
                   WITH(INTEGER(part.id), TEXT(part.surrogate), INTEGER(limit)), &rows.count);
    return rows;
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
                  " AND " PATH_IS("?3"),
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
    db_visit_replicas(
        transaction,
        "SELECT (SELECT site FROM prefetch WHERE id = part.prefetch) AS site, path, surrogate,"
        "  size, FALSE AS pinned, head_size, FALSE AS on_demand" BACKLOG IN_BATCH
        " AND part.prefetch = (SELECT min(id) FROM prefetch WHERE state = 'pushing')"
        " AND part.surrogate = ?1 ORDER BY id",
        WITH(TEXT(surrogate)), visit, context);
}
