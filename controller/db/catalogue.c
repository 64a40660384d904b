#include "controller/db/catalogue.h"

#include <string.h>

#include "common/base/clock.h"
#include "controller/db/query.h"

#define IS_LONG "(length(CAST(path AS BLOB)) > 512)"
_Static_assert(STATE_LONG_PATH == 512, "IS_LONG must read as the schema's index does");

/*
 * With ?1 as now. The last request is no older than the lifetime, or a minute. One request alone
 * counts only if the lifetime is 10 minutes or more. A lifetime that is not known counts as a day.
 */
#define IN_DEMAND                                                                  \
    "(listed OR (?1 - last_request <= iif(lifetime, max(lifetime, 60e6), 86400e6)" \
    " AND (recent_requests >= 1.5 OR lifetime = 0 OR lifetime >= 600e6)))"

/* The path is in the row and in an index, pages are part empty, and a long key gets a page more. */
int64_t db_row_footprint(const char *path)
{
    int64_t length = (int64_t)strlen(path);
    return 160 + 3 * length + (length > 900 ? 4096 : 0);
}

json_t *db_objects(struct transaction *transaction, const char *site, struct page page)
{
    return query_json_list(
        transaction,
        "SELECT json_patch(json_object('path', path, 'size', size,"
        "  'requests', iif(total = round(total), CAST(total AS INTEGER), total),"
        "  'observed_requests', CAST(observed_requests AS INTEGER),"
        "  'listed', json(iif(listed, 'true', 'false'))), iif(coded, '{\"coded\": true}', '{}'))"
        " FROM (SELECT *, listed_requests + observed_requests AS total FROM object)"
        " WHERE site = ?1 AND path > ?2 ORDER BY path LIMIT ?3",
        WITH(TEXT(site), TEXT(page.after), INTEGER(page.limit)));
}

json_t *db_top_objects(struct transaction *transaction, const char *site, int64_t limit,
                       int64_t layout, struct decay decay)
{
    return query_json_list(
        transaction,
        "SELECT json_object('site', site, 'path', path, 'size', size,"
        "  'requests', CAST(observed_requests AS INTEGER), 'recent_requests', round(recent, 1),"
        "  'replicas', (SELECT count(*) FROM replica"
        "   WHERE layout = ?3 AND site = top.site AND path = top.path))"
        " FROM (SELECT *, decayed(recent_requests, ?4 - last_request, ?5) AS recent FROM object"
        "  WHERE observed_requests > 0 AND (?1 IS NULL OR site = ?1)"
        "  ORDER BY recent DESC, site, path LIMIT ?2) AS top ORDER BY recent DESC, site, path",
        WITH(TEXT(site), INTEGER(limit), INTEGER(layout), INTEGER(decay.now),
             INTEGER(decay.half_life)));
}

json_t *db_sites_with_objects(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_quote(name) FROM site"
                           " WHERE EXISTS (SELECT 1 FROM object WHERE site = name)"
                           " OR EXISTS (SELECT 1 FROM pin WHERE site = name) ORDER BY name",
                           NULL);
}

bool db_has_listed_objects(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE listed LIMIT 1", NULL);
}

json_t *db_listed_paths_in(struct transaction *transaction, const char *site, int64_t layout)
{
    return query_json_list(transaction,
                           "SELECT json_quote(path) FROM object WHERE site = ?1 AND listed"
                           " AND EXISTS (SELECT 1 FROM replica WHERE layout = ?2"
                           "  AND site = ?1 AND path = object.path) ORDER BY path",
                           WITH(TEXT(site), INTEGER(layout)));
}

void db_unlist_objects(struct transaction *transaction, const char *site)
{
    query_run(transaction,
              "DELETE FROM object WHERE site = ?1 AND listed AND observed_requests = 0",
              WITH(TEXT(site)));
    query_run(transaction,
              "UPDATE object SET listed = 0, listed_requests = 0 WHERE site = ?1 AND listed",
              WITH(TEXT(site)));
}

void db_list_object(struct transaction *transaction, const struct catalogue_entry *entry)
{
    query_run(transaction,
              "INSERT INTO object (site, path, size, listed, listed_requests, head_size, footprint)"
              " VALUES (?1, ?2, ?3, 1, ?4, ?5, ?6)"
              " ON CONFLICT DO UPDATE SET size = ?3, coded = 0, listed = 1, listed_requests = ?4,"
              "  head_size = max(head_size, ?5)",
              WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size),
                   REAL(entry->requests), INTEGER(entry->head_size),
                   INTEGER(db_row_footprint(entry->path))));
}

/*
 * An object's worth is the time of its last request, plus a minute for each request, up to a day.
 * So a scan does not displace what is popular, and what was popular once does not stay for ever.
 */
void db_observe_object(struct transaction *transaction, const char *surrogate,
                       const struct catalogue_entry *entry, struct decay decay)
{
    query_run(
        transaction,
        "INSERT INTO object (site, path, size, coded, observed_requests, recent_requests,"
        "  last_request, worth, head_size, lifetime, footprint)"
        " SELECT name, ?2, ?3, ?8, ?4, ?4, ?5, ?5 + CAST(min(?4 * ?6, ?7) AS INTEGER),"
        "  ?10, ?11, ?12 FROM site WHERE name = ?1"
        " ON CONFLICT DO UPDATE SET size = iif(listed OR (?8 AND NOT coded), size, ?3),"
        "  coded = coded AND ?8, observed_requests = observed_requests + ?4, last_request = ?5,"
        "  recent_requests = decayed(recent_requests, ?5 - last_request, ?9) + ?4,"
        "  head_size = max(head_size, ?10), lifetime = iif(?11, ?11, lifetime),"
        "  worth = ?5 + CAST(min((observed_requests + ?4) * ?6, ?7) AS INTEGER)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(MINUTE), INTEGER(DAY), INTEGER(entry->coded),
             INTEGER(decay.half_life), INTEGER(entry->head_size), INTEGER(entry->lifetime),
             INTEGER(db_row_footprint(entry->path))));
    query_run(
        transaction,
        "INSERT INTO demand SELECT id, ?3, ?4, ?4, ?5 FROM object WHERE site = ?1 AND path = ?2"
        " ON CONFLICT DO UPDATE SET requests = requests + ?4, last_request = ?5,"
        "  recent_requests = decayed(recent_requests, ?5 - last_request, ?6) + ?4",
        WITH(TEXT(entry->site), TEXT(entry->path), TEXT(surrogate), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(decay.half_life)));
}

struct observed_totals db_observed_totals(struct transaction *transaction)
{
    struct observed_totals totals = {0};
    sqlite3_stmt *row = query_start(
        transaction, "SELECT sum(objects), sum(bytes), sum(is_long * bytes) FROM observed", NULL);
    while (query_next(transaction, row))
        totals = (struct observed_totals){
            .objects = sqlite3_column_int64(row, 0),
            .bytes = sqlite3_column_int64(row, 1),
            .long_bytes = sqlite3_column_int64(row, 2),
        };
    return totals;
}

/* Of the ?1 with the least worth, as many as make ?2 objects and ?3 bytes. */
#define FORGET_OBSERVED(condition)                                                         \
    "DELETE FROM object WHERE id IN (SELECT id FROM"                                       \
    " (SELECT id, row_number() OVER earlier AS place,"                                     \
    "  sum(footprint) OVER earlier - footprint AS freed FROM (SELECT id, worth, footprint" \
    "   FROM object WHERE NOT listed" condition " ORDER BY worth LIMIT ?1)"                \
    "  WINDOW earlier AS (ORDER BY worth, id)) WHERE place <= ?2 OR freed < ?3)"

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

void db_forget_site_demand(struct transaction *transaction, const char *site)
{
    query_run(transaction, "DELETE FROM object WHERE site = ?1 AND NOT listed", WITH(TEXT(site)));
    query_run(transaction,
              "DELETE FROM demand WHERE object IN (SELECT id FROM object WHERE site = ?1)",
              WITH(TEXT(site)));
    query_run(
        transaction,
        "UPDATE object SET observed_requests = 0, recent_requests = 0, last_request = 0, worth = 0"
        " WHERE site = ?1 AND observed_requests > 0",
        WITH(TEXT(site)));
}

void db_forget_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since)
{
    query_run(transaction,
              "DELETE FROM object"
              " WHERE site = ?1 AND path = ?2 AND NOT listed AND last_request <= ?3",
              WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since)));
}

void db_resize_object(struct transaction *transaction, const struct catalogue_entry *entry,
                      int64_t quiet_since)
{
    query_run(
        transaction,
        "UPDATE object SET size = ?4, coded = 0 WHERE site = ?1 AND path = ?2"
        " AND NOT listed AND last_request <= ?3 AND (size != ?4 OR coded)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since), INTEGER(entry->size)));
}

void db_note_head_size(struct transaction *transaction, const struct catalogue_entry *entry,
                       int64_t likely)
{
    query_run(transaction,
              "UPDATE object SET head_size = ?3 WHERE site = ?1 AND path = ?2 AND head_size < ?3",
              WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->head_size)));
    if (likely)
        query_run(transaction, "UPDATE object SET head_size = ?2 WHERE site = ?1 AND head_size = 0",
                  WITH(TEXT(entry->site), INTEGER(likely)));
}

bool db_has_coded_objects(struct transaction *transaction, int64_t now)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE coded AND " IN_DEMAND " LIMIT 1",
                         WITH(INTEGER(now)));
}

json_t *db_coded_sites(struct transaction *transaction, int64_t now)
{
    return query_json_list(transaction,
                           "SELECT json_object('site', site, 'objects', count(*)) FROM object"
                           " WHERE coded AND " IN_DEMAND
                           " GROUP BY site ORDER BY sum(observed_requests) DESC, site",
                           WITH(INTEGER(now)));
}

json_t *db_coded_objects(struct transaction *transaction, const char *site, int64_t limit,
                         int64_t now)
{
    return query_json_list(transaction,
                           "SELECT json_object('path', path) FROM object"
                           " WHERE site = ?2 AND coded AND " IN_DEMAND
                           " ORDER BY observed_requests DESC, path LIMIT ?3",
                           WITH(INTEGER(now), TEXT(site), INTEGER(limit)));
}

void db_decode_size(struct transaction *transaction, const char *site, const char *path,
                    int64_t size)
{
    query_run(transaction,
              "UPDATE object SET size = ?3, coded = 0 WHERE site = ?1 AND path = ?2 AND coded",
              WITH(TEXT(site), TEXT(path), INTEGER(size)));
}

struct catalogue_extent db_catalogue_extent(struct transaction *transaction)
{
    struct catalogue_extent extent = {0};
    sqlite3_stmt *row = query_start(transaction,
                                    "SELECT count(*), sum(length(CAST(path AS BLOB))),"
                                    " (SELECT count(*) FROM demand) FROM object",
                                    NULL);
    while (query_next(transaction, row))
        extent = (struct catalogue_extent){
            .objects = (size_t)sqlite3_column_int64(row, 0),
            .path_bytes = (size_t)sqlite3_column_int64(row, 1),
            .demands = (size_t)sqlite3_column_int64(row, 2),
        };
    return extent;
}

/* Demand is looked up for each object, since a join would have each of its rows sorted too. */
void db_walk_catalogue(struct transaction *transaction, struct decay decay, int64_t layout,
                       const struct catalogue_visitor *visitor, void *context)
{
    sqlite3_stmt *row = query_start(
        transaction,
        "SELECT id, site, path, size, listed_requests, head_size, listed FROM object"
        " WHERE NOT coded AND (" IN_DEMAND " OR (?1 - last_request <= ?4 AND EXISTS"
        "  (SELECT 1 FROM replica WHERE layout = ?3"
        "   AND site = object.site AND path = object.path)))"
        " ORDER BY listed_requests + iif(?2, decayed(recent_requests, ?1 - last_request, ?2),"
        "  observed_requests) DESC, site, path",
        WITH(INTEGER(decay.now), INTEGER(decay.half_life), INTEGER(layout), INTEGER(DAY)));
    while (query_next(transaction, row)) {
        visitor->object(context, &(struct catalogue_entry){
                                     .site = query_column(row, 1),
                                     .path = query_column(row, 2),
                                     .size = sqlite3_column_int64(row, 3),
                                     .requests = sqlite3_column_double(row, 4),
                                     .head_size = sqlite3_column_int64(row, 5),
                                     .listed = sqlite3_column_int(row, 6),
                                 });
        sqlite3_stmt *demand = query_start(
            transaction,
            "SELECT surrogate, iif(?3, decayed(recent_requests, ?2 - last_request, ?3), requests)"
            " FROM demand WHERE object = ?1 ORDER BY surrogate",
            WITH(INTEGER(sqlite3_column_int64(row, 0)), INTEGER(decay.now),
                 INTEGER(decay.half_life)));
        while (query_next(transaction, demand))
            visitor->demand(context, query_column(demand, 0), sqlite3_column_double(demand, 1));
    }
}
