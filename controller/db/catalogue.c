#include "controller/db/catalogue.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/span.h"
#include "controller/db/query.h"

#define PATH_BYTES BYTES_OF("path")
#define OR_UPDATE_OBJECT " ON CONFLICT (site, " PATH_KEY("path") ") DO UPDATE"
#define PATH_OF_OBJECT PATH_IS("object.path")
#define IS_LONG "(" PATH_BYTES " > 512)"
_Static_assert(STATE_LONG_PATH == 512, "IS_LONG must read as the schema's index does");

/*
 * With ?1 as now. The last request is no older than the lifetime, or a minute. One request alone
 * counts only if the lifetime is 10 minutes or more. A lifetime that is not known counts as a day.
 */
#define IN_DEMAND                                                                           \
    "(listed OR (?1 - last_request <="                                                      \
    " CASE WHEN lifetime = 0 THEN 86400e6 WHEN lifetime < 60e6 THEN 60e6 ELSE lifetime END" \
    " AND (recent_requests >= 1.5 OR lifetime = 0 OR lifetime >= 600e6)))"

/* The path is in the row and in an index, pages are part empty, and a long key gets a page more. */
int64_t db_row_footprint(const char *path)
{
    int64_t length = (int64_t)strlen(path);
    return 160 + 3 * length + (length > 900 ? 4096 : 0);
}

static const struct column object_columns[] = {
    COLUMN(object_row, path),     COLUMN(object_row, size),
    COLUMN(object_row, requests), COLUMN(object_row, observed_requests),
    COLUMN(object_row, listed),   COLUMN(object_row, coded),
};
static const struct row_shape object_shape = SHAPE(object_row, object_columns);

struct object_rows db_objects(struct transaction *transaction, const char *site, struct page page)
{
    struct object_rows rows;
    rows.items = query_rows(
        transaction, &object_shape,
        "SELECT path, size, listed_requests + observed_requests AS requests,"
        "  observed_requests, listed, coded"
        " FROM object WHERE site = ?1 AND " PATH_AFTER("?2") " AND mentions(?4, path)"
                                                             " ORDER BY " BY_PATH " LIMIT ?3",
        WITH(TEXT(site), TEXT(page.after), INTEGER(page.limit), TEXT(page.search)), &rows.count);
    return rows;
}

static const struct column top_columns[] = {
    COLUMN(top_row, site),
    COLUMN(top_row, path),
    COLUMN(top_row, size),
    COLUMN(top_row, requests),
    COLUMN(top_row, recent_requests),
    COLUMN(top_row, replicas),
};
static const struct row_shape top_shape = SHAPE(top_row, top_columns);

// clang-format off
struct top_rows db_top_objects(struct transaction *transaction, const char *site, struct page page,
                               int64_t layout, struct decay decay)
{
    struct top_rows rows;
    rows.items = query_rows(
        transaction, &top_shape,
        "SELECT site, path, size, observed_requests AS requests,"
        "  round(CAST(recent AS NUMERIC), 1) AS recent_requests, (SELECT count(*) FROM replica"
        "   WHERE layout = ?3 AND site = top.site AND " PATH_IS("top.path") ") AS replicas"
        " FROM (SELECT *, decayed(recent_requests, ?4 - last_request, ?5) AS recent FROM object"
        "  WHERE observed_requests > 0 AND (?1 IS NULL OR site = ?1) AND mentions(?6, path)"
        "  AND " OF_TENANT("?7", "site") "  ORDER BY recent DESC, site, path LIMIT ?2) AS top"
        " ORDER BY recent DESC, site, path",
        WITH(TEXT(site), INTEGER(page.limit), INTEGER(layout), INTEGER(decay.now),
             INTEGER(decay.half_life), TEXT(page.search), TEXT(page.tenant)),
        &rows.count);
    return rows;
}
// clang-format on

struct texts db_sites_with_objects(struct transaction *transaction)
{
    return query_texts(transaction,
                       "SELECT name FROM site"
                       " WHERE EXISTS (SELECT 1 FROM object WHERE site = name)"
                       " OR EXISTS (SELECT 1 FROM pin WHERE site = name) ORDER BY name",
                       NULL);
}

struct texts db_listed_paths(struct transaction *transaction, const char *site, int64_t most)
{
    return query_texts(transaction, "SELECT path FROM object WHERE site = ?1 AND listed LIMIT ?2",
                       WITH(TEXT(site), INTEGER(most)));
}

bool db_has_listed_objects(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE listed LIMIT 1", NULL);
}

void db_list_object(struct transaction *transaction, const struct catalogue_entry *entry)
{
    query_queue(
        transaction,
        "INSERT INTO object (site, path, size, listed, listed_requests, head_size, footprint)"
        " VALUES (?1, ?2, ?3, TRUE, ?4, ?5, ?6)" OR_UPDATE_OBJECT
        " SET size = ?3, coded = FALSE, listed = TRUE, listed_requests = ?4,"
        "  head_size = greatest(object.head_size, ?5)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests),
             INTEGER(entry->head_size), INTEGER(db_row_footprint(entry->path))));
}

/*
 * An object's worth is the time of its last request, plus a minute for each request, up to a day.
 * So a scan does not displace what is popular, and what was popular once does not stay for ever.
 */
void db_observe_object(struct transaction *transaction, const char *surrogate,
                       const struct catalogue_entry *entry, struct decay decay)
{
    query_queue(
        transaction,
        "INSERT INTO object (site, path, size, coded, observed_requests, recent_requests,"
        "  last_request, worth, head_size, lifetime, footprint)"
        " SELECT name, ?2, ?3, ?8, ?4, ?4, ?5, ?5 + CAST(least(?4 * ?6, ?7) AS BIGINT),"
        "  ?10, ?11, ?12 FROM site WHERE name = ?1" OR_UPDATE_OBJECT " SET"
        "  size = CASE WHEN object.listed OR (?8 AND NOT object.coded)"
        "   THEN object.size ELSE ?3 END,"
        "  coded = object.coded AND ?8, last_request = ?5,"
        "  observed_requests = object.observed_requests + ?4,"
        "  recent_requests = decayed(object.recent_requests, ?5 - object.last_request, ?9) + ?4,"
        "  head_size = greatest(object.head_size, ?10),"
        "  lifetime = CASE WHEN ?11 = 0 THEN object.lifetime ELSE ?11 END,"
        "  worth = ?5 + CAST(least((object.observed_requests + ?4) * ?6, ?7) AS BIGINT)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(MINUTE), INTEGER(DAY), BOOLEAN(entry->coded),
             INTEGER(decay.half_life), INTEGER(entry->head_size), INTEGER(entry->lifetime),
             INTEGER(db_row_footprint(entry->path))));
    query_queue(
        transaction,
        "INSERT INTO demand SELECT id, ?3, ?4, ?4, ?5 FROM object WHERE site = ?1 AND " PATH_IS_2
        " ON CONFLICT (object, surrogate) DO UPDATE"
        " SET requests = demand.requests + ?4, last_request = ?5,"
        "  recent_requests = decayed(demand.recent_requests, ?5 - demand.last_request, ?6) + ?4",
        WITH(TEXT(entry->site), TEXT(entry->path), TEXT(surrogate), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(decay.half_life)));
}

static const struct column totals_columns[] = {
    COLUMN(observed_totals, objects),
    COLUMN(observed_totals, bytes),
    COLUMN(observed_totals, long_bytes),
};
static const struct row_shape totals_shape = SHAPE(observed_totals, totals_columns);

struct observed_totals db_observed_totals(struct transaction *transaction)
{
    struct observed_totals totals = {0};
    query_into(transaction, &totals_shape,
               "SELECT sum(objects) AS objects, sum(bytes) AS bytes,"
               " sum(bytes) FILTER (WHERE is_long) AS long_bytes FROM observed",
               NULL, &totals);
    return totals;
}

/* Of the ?1 with the least worth, as many as make ?2 objects and ?3 bytes. */
#define FORGET_OBSERVED(condition)                                                          \
    "DELETE FROM object WHERE id IN (SELECT id FROM"                                        \
    " (SELECT id, row_number() OVER earlier AS place,"                                      \
    "  sum(footprint) OVER earlier - footprint AS freed FROM (SELECT id, worth, footprint"  \
    "   FROM object WHERE NOT listed" condition " ORDER BY worth, id LIMIT ?1) AS cheapest" \
    "  WINDOW earlier AS (ORDER BY worth, id)) AS ranked WHERE place <= ?2 OR freed < ?3)"

void db_forget_observed(struct transaction *transaction, struct observed_totals excess,
                        int64_t most)
{
    if (excess.long_bytes > 0)
        query_run(transaction, FORGET_OBSERVED(" AND " IS_LONG),
                  WITH(INTEGER(most), INTEGER(0), INTEGER(excess.long_bytes)));
    else
        query_run(transaction, FORGET_OBSERVED(""),
                  WITH(INTEGER(most), INTEGER(excess.objects), INTEGER(excess.bytes)));
}

void db_forget_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since)
{
    query_queue(transaction,
                "DELETE FROM object"
                " WHERE site = ?1 AND " PATH_IS_2 " AND NOT listed AND last_request <= ?3",
                WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since)));
}

void db_resize_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since)
{
    query_queue(
        transaction,
        "UPDATE object SET size = ?4, coded = FALSE WHERE site = ?1 AND " PATH_IS_2
        " AND NOT listed AND last_request <= ?3 AND (size != ?4 OR coded)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since), INTEGER(entry->size)));
}

void db_note_head_size(struct transaction *transaction, const struct catalogue_entry *entry)
{
    query_queue(transaction,
                "UPDATE object SET head_size = ?3 WHERE site = ?1 AND " PATH_IS_2
                " AND head_size < ?3",
                WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->head_size)));
}

bool db_has_coded_objects(struct transaction *transaction, int64_t now)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE coded AND " IN_DEMAND " LIMIT 1",
                         WITH(INTEGER(now)));
}

static const struct column coded_site_columns[] = {
    COLUMN(coded_site_row, site),
    COLUMN(coded_site_row, objects),
};
static const struct row_shape coded_site_shape = SHAPE(coded_site_row, coded_site_columns);

struct coded_site_rows db_coded_sites(struct transaction *transaction, int64_t now)
{
    struct coded_site_rows rows;
    rows.items =
        query_rows(transaction, &coded_site_shape,
                   "SELECT site, count(*) AS objects FROM object WHERE coded AND " IN_DEMAND
                   " GROUP BY site ORDER BY sum(observed_requests) DESC, site",
                   WITH(INTEGER(now)), &rows.count);
    return rows;
}

struct texts db_coded_paths(struct transaction *transaction, const char *site, int64_t limit,
                            int64_t now)
{
    return query_texts(transaction,
                       "SELECT path FROM object"
                       " WHERE site = ?2 AND coded AND " IN_DEMAND
                       " ORDER BY observed_requests DESC, path LIMIT ?3",
                       WITH(INTEGER(now), TEXT(site), INTEGER(limit)));
}

void db_decode_size(struct transaction *transaction, const char *site, const char *path,
                    int64_t size)
{
    query_queue(transaction,
                "UPDATE object SET size = ?3, coded = FALSE WHERE site = ?1 AND " PATH_IS_2
                " AND coded",
                WITH(TEXT(site), TEXT(path), INTEGER(size)));
}

static const struct column extent_columns[] = {
    COLUMN(catalogue_extent, objects),
    COLUMN(catalogue_extent, path_bytes),
    COLUMN(catalogue_extent, demands),
};
static const struct row_shape extent_shape = SHAPE(catalogue_extent, extent_columns);

struct catalogue_extent db_catalogue_extent(struct transaction *transaction)
{
    struct catalogue_extent extent = {0};
    query_into(transaction, &extent_shape,
               "SELECT count(*) AS objects, sum(" PATH_BYTES ") AS path_bytes,"
               " (SELECT count(*) FROM demand) AS demands FROM object",
               NULL, &extent);
    return extent;
}

struct demand_row {
    const char *surrogate;
    double requests;
};

static const struct column demand_columns[] = {
    COLUMN(demand_row, surrogate),
    COLUMN(demand_row, requests),
};
static const struct row_shape demand_shape = SHAPE(demand_row, demand_columns);

/* With ?1 as now, and ?2 as the half-life. */
#define DEMANDED \
    "CASE WHEN ?2 = 0 THEN requests ELSE decayed(recent_requests, ?1 - last_request, ?2) END"

static void walk_demand(struct transaction *transaction, int64_t object, struct decay decay,
                        const struct catalogue_visitor *visitor, void *context)
{
    struct cursor cursor =
        query_open(transaction, &demand_shape,
                   "SELECT surrogate, " DEMANDED
                   " AS requests FROM demand WHERE object = ?3 ORDER BY surrogate",
                   WITH(INTEGER(decay.now), INTEGER(decay.half_life), INTEGER(object)));
    for (struct demand_row row; query_next(&cursor, &row);)
        visitor->demand(context, row.surrogate, row.requests);
}

static void walk_written_demand(const char *demand, const struct catalogue_visitor *visitor,
                                void *context)
{
    for (const char *space; (space = strchr(demand, ' '));) {
        char *surrogate = span_copy((struct span){demand, (size_t)(space - demand)});
        char *end;
        visitor->demand(context, surrogate, strtod(space, &end));
        free(surrogate);
        demand = end + (*end == ' ');
    }
}

struct entry_row {
    int64_t id;
    struct catalogue_entry entry;
    const char *demand; /* "SURROGATE REQUESTS " for each; or NULL if it is to be looked up */
};

static const struct column entry_columns[] = {
    COLUMN(entry_row, id),
    NAMED_COLUMN(entry_row, entry.site, "site"),
    NAMED_COLUMN(entry_row, entry.path, "path"),
    NAMED_COLUMN(entry_row, entry.size, "size"),
    NAMED_COLUMN(entry_row, entry.requests, "requests"),
    NAMED_COLUMN(entry_row, entry.head_size, "head_size"),
    NAMED_COLUMN(entry_row, entry.lifetime, "lifetime"),
    NAMED_COLUMN(entry_row, entry.listed, "listed"),
    COLUMN(entry_row, demand),
};
static const struct row_shape entry_shape = SHAPE(entry_row, entry_columns);

/*
 * Demand is looked up for each object, since a join would have each of its rows sorted too. A
 * server does that itself, to spare a round trip each time.
 */
#define WRITTEN_DEMAND                                                         \
    EITHER("NULL", "(SELECT coalesce(string_agg(surrogate || ' ' || " DEMANDED \
                   ", ' ' ORDER BY surrogate), '')"                            \
                   " FROM demand WHERE demand.object = id)")

void db_walk_catalogue(struct transaction *transaction, struct decay decay, int64_t layout,
                       const struct catalogue_visitor *visitor, void *context)
{
    struct cursor cursor = query_open(
        transaction, &entry_shape,
        "SELECT id, site, path, size, listed_requests AS requests, head_size, lifetime, listed,"
        " " WRITTEN_DEMAND " AS demand FROM object"
        " WHERE NOT coded AND (" IN_DEMAND " OR (?1 - last_request <= ?4 AND EXISTS"
        "  (SELECT 1 FROM replica WHERE layout = ?3"
        "   AND site = object.site AND " PATH_OF_OBJECT ")))"
        " ORDER BY listed_requests + CASE WHEN ?2 = 0 THEN observed_requests"
        "  ELSE decayed(recent_requests, ?1 - last_request, ?2) END DESC, site, path",
        WITH(INTEGER(decay.now), INTEGER(decay.half_life), INTEGER(layout), INTEGER(DAY)));
    for (struct entry_row row = {0}; query_next(&cursor, &row);) {
        visitor->object(context, &row.entry);
        if (row.demand)
            walk_written_demand(row.demand, visitor, context);
        else
            walk_demand(transaction, row.id, decay, visitor, context);
    }
}
