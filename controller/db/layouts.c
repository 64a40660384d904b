#include "controller/db/layouts.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/span.h"
#include "controller/db/query.h"

/* The distinct layouts, by one seek each where DISTINCT would read every replica. */
#define WITH_LAYOUTS                                                            \
    "WITH RECURSIVE layouts (id) AS (SELECT min(layout) FROM replica UNION ALL" \
    " SELECT (SELECT min(layout) FROM replica WHERE layout > id) FROM layouts WHERE id > 0) "
#define IN_ANY_LAYOUT "layout IN (SELECT id FROM layouts)"

int64_t db_unused_layout(struct transaction *transaction)
{
    return query_integer(transaction,
                         "SELECT 1 + greatest(coalesce((SELECT max(layout) FROM replica), 0),"
                         " coalesce((SELECT max(layout) FROM placement), 0))",
                         NULL);
}

void db_add_replica(struct transaction *transaction, int64_t layout, const struct replica *replica,
                    int64_t rank)
{
    query_queue(transaction,
                "INSERT INTO replica SELECT ?1, site.name, ?3, surrogate.name, ?5, ?6, ?7"
                " FROM site, surrogate WHERE site.name = ?2 AND surrogate.name = ?4",
                WITH(INTEGER(layout), TEXT(replica->site), TEXT(replica->path),
                     TEXT(replica->surrogate), INTEGER(replica->size), INTEGER(rank),
                     BOOLEAN(replica->pinned)));
}

int64_t db_replica_count(struct transaction *transaction, int64_t layout)
{
    return query_integer(transaction, "SELECT count(*) FROM replica WHERE layout = ?1",
                         WITH(INTEGER(layout)));
}

bool db_layout_has_site(struct transaction *transaction, int64_t layout, const char *site)
{
    return query_integer(transaction,
                         "SELECT 1 FROM replica WHERE layout = ?1 AND site = ?2 LIMIT 1",
                         WITH(INTEGER(layout), TEXT(site)));
}

bool db_layout_has_surrogate(struct transaction *transaction, int64_t layout, const char *surrogate)
{
    return query_integer(transaction,
                         "SELECT 1 FROM replica WHERE layout = ?1 AND surrogate = ?2 LIMIT 1",
                         WITH(INTEGER(layout), TEXT(surrogate)));
}

static const struct column replica_columns[] = {
    COLUMN(replica, site),      COLUMN(replica, path),   COLUMN(replica, surrogate),
    COLUMN(replica, size),      COLUMN(replica, pinned), COLUMN(replica, head_size),
    COLUMN(replica, on_demand),
};
static const struct row_shape replica_shape = SHAPE(replica, replica_columns);

void db_visit_replicas(struct transaction *transaction, const char *sql,
                       const struct argument *arguments, replica_visitor *visit, void *context)
{
    struct cursor cursor = query_open(transaction, &replica_shape, sql, arguments);
    for (struct replica replica; query_next(&cursor, &replica);)
        visit(context, &replica);
}

void db_walk_layout(struct transaction *transaction, int64_t layout, const char *surrogate,
                    replica_visitor *visit, void *context)
{
    // clang-format off
    static const char select[] =
        "SELECT replica.site AS site, replica.path AS path, surrogate, replica.size AS size, pinned,"
        "  head_size, listed IS NOT TRUE AS on_demand FROM replica LEFT JOIN object"
        "  ON object.site = replica.site AND " SAME_PATH("object.path", "replica.path")
        " WHERE layout = ?1 AND surrogate = ?2 AND NOT pinned"
        "  AND EXISTS (SELECT 1 FROM site WHERE name = replica.site) ORDER BY rank";
    // clang-format on
    db_visit_replicas(transaction, select, WITH(INTEGER(layout), TEXT(surrogate)), visit, context);
}

uint64_t replica_digest(const struct replica *replica)
{
    const char *texts[] = {replica->site, replica->path, replica->surrogate};
    int64_t numbers[] = {replica->size, replica->pinned};
    uint64_t digest = XXH3_64bits(numbers, sizeof numbers);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        digest = XXH3_64bits_withSeed(texts[i], strlen(texts[i]), digest);
    return digest;
}

static void add_digest(void *sum, const struct replica *replica)
{
    *(uint64_t *)sum += replica_digest(replica);
}

uint64_t db_layout_digest(struct transaction *transaction, int64_t layout)
{
    uint64_t sum = 0;
    db_visit_replicas(
        transaction,
        "SELECT site, path, surrogate, size, pinned, 0 AS head_size, FALSE AS on_demand"
        " FROM replica WHERE layout = ?1",
        WITH(INTEGER(layout)), add_digest, &sum);
    return sum;
}

static const struct column place_columns[] = {
    COLUMN(place_row, site),
    COLUMN(place_row, path),
    COLUMN(place_row, size),
    COLUMN(place_row, surrogate),
};
static const struct row_shape place_shape = SHAPE(place_row, place_columns);

struct place_rows db_select_places(struct transaction *transaction, const char *sql,
                                   const struct argument *arguments)
{
    struct place_rows rows;
    rows.items = query_rows(transaction, &place_shape, sql, arguments, &rows.count);
    return rows;
}

struct place_rows places_cut_object(struct place_rows *rest)
{
    struct place_rows first = {.items = rest->items};
    while (first.count < rest->count &&
           strcmp(first.items[first.count].path, first.items->path) == 0 &&
           strcmp(first.items[first.count].site, first.items->site) == 0)
        first.count++;
    *rest = (struct place_rows){rest->items + first.count, rest->count - first.count};
    return first;
}

struct place_rows db_layout_objects(struct transaction *transaction, int64_t layout,
                                    const char *surrogate, struct page page)
{
    size_t site_length = strcspn(page.after, "/");
    char *site = span_copy((struct span){page.after, site_length});
    // clang-format off
    static const char select[] =
        "SELECT site, path, size, surrogate FROM replica WHERE layout = ?1"
        " AND (site, " PATH_KEY("path") ") IN (SELECT site, " PATH_KEY("path") " FROM replica"
        "  WHERE layout = ?1" EITHER("", " AND (site, path_head(path)) >= (?2, path_head(?3))")
        "  AND (site, path) > (?2, ?3) AND (?4 IS NULL OR surrogate = ?4)"
        "  GROUP BY site, " BY_PATH " ORDER BY site, " BY_PATH " LIMIT ?5)"
        " ORDER BY site || '', path, surrogate"; /* so that no index is read whole for its order */
    // clang-format on
    struct place_rows rows =
        db_select_places(transaction, select,
                         WITH(INTEGER(layout), TEXT(site), TEXT(page.after + site_length),
                              TEXT(surrogate), INTEGER(page.limit)));
    free(site);
    return rows;
}

struct texts db_layout_holders(struct transaction *transaction, int64_t layout, const char *site,
                               const char *path)
{
    return query_texts(
        transaction,
        "SELECT surrogate FROM replica"
        " WHERE layout = ?1 AND site = ?2 AND " PATH_IS("?3") " AND NOT pinned ORDER BY surrogate",
        WITH(INTEGER(layout), TEXT(site), TEXT(path)));
}

bool db_drop_site_replicas(struct transaction *transaction, const char *site, int64_t most)
{
    // clang-format off
    static const char drop[] =
        WITH_LAYOUTS "DELETE FROM replica WHERE "
        EITHER("(layout, site, path, surrogate) IN (SELECT layout, site, path, surrogate",
               "ctid = ANY (ARRAY(SELECT ctid")
        " FROM replica WHERE " IN_ANY_LAYOUT " AND site = ?1 LIMIT ?2)" EITHER("", ")");
    // clang-format on
    return query_run(transaction, drop, WITH(TEXT(site), INTEGER(most))) == most;
}

void db_drop_surrogate_replicas(struct transaction *transaction, const char *surrogate)
{
    query_run(transaction,
              WITH_LAYOUTS "DELETE FROM replica WHERE " IN_ANY_LAYOUT " AND surrogate = ?1",
              WITH(TEXT(surrogate)));
}

bool db_sweep_layouts(struct transaction *transaction, int64_t count)
{
    int64_t layout = query_integer(
        transaction,
        WITH_LAYOUTS "SELECT min(id) FROM layouts WHERE id NOT IN (SELECT layout FROM placement)",
        NULL);
    // clang-format off
    static const char drop[] =
        "DELETE FROM replica WHERE "
        EITHER("(layout, site, path, surrogate) IN (SELECT layout, site, path, surrogate",
               "ctid = ANY (ARRAY(SELECT ctid")
        " FROM replica WHERE layout = ?1 LIMIT ?2)" EITHER("", ")");
    // clang-format on
    return query_run(transaction, drop, WITH(INTEGER(layout), INTEGER(count))) > 0;
}
