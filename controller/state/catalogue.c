#include "controller/state/catalogue.h"

#include "common/clock.h"
#include "controller/state/query.h"

json_t *state_objects(struct transaction *transaction, const char *site, struct page page)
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

json_t *state_top_objects(struct transaction *transaction, const char *site, int64_t limit,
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

json_t *state_sites_with_objects(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_quote(name) FROM site"
                           " WHERE EXISTS (SELECT 1 FROM object WHERE site = name)"
                           " OR EXISTS (SELECT 1 FROM pin WHERE site = name) ORDER BY name",
                           NULL);
}

bool state_has_listed_objects(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE listed LIMIT 1", NULL);
}

void state_unlist_objects(struct transaction *transaction, const char *site)
{
    query_run(transaction,
              "DELETE FROM object WHERE site = ?1 AND listed AND observed_requests = 0",
              WITH(TEXT(site)));
    query_run(transaction,
              "UPDATE object SET listed = 0, listed_requests = 0 WHERE site = ?1 AND listed",
              WITH(TEXT(site)));
}

void state_list_object(struct transaction *transaction, const struct catalogue_entry *entry)
{
    query_run(
        transaction,
        "INSERT INTO object (site, path, size, listed, listed_requests) VALUES (?1, ?2, ?3, 1, ?4)"
        " ON CONFLICT DO UPDATE SET size = ?3, coded = 0, listed = 1, listed_requests = ?4",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests)));
}

/*
 * An object's worth is the time of its last request, plus a minute for each request, up to a day.
 * So a scan does not displace what is popular, and what was popular once does not stay for ever.
 */
void state_observe_object(struct transaction *transaction, const char *surrogate,
                          const struct catalogue_entry *entry, struct decay decay)
{
    query_run(
        transaction,
        "INSERT INTO object (site, path, size, coded, observed_requests, recent_requests,"
        "  last_request, worth)"
        " SELECT name, ?2, ?3, ?8, ?4, ?4, ?5, ?5 + CAST(min(?4 * ?6, ?7) AS INTEGER)"
        "  FROM site WHERE name = ?1"
        " ON CONFLICT DO UPDATE SET size = iif(listed OR (?8 AND NOT coded), size, ?3),"
        "  coded = coded AND ?8, observed_requests = observed_requests + ?4, last_request = ?5,"
        "  recent_requests = decayed(recent_requests, ?5 - last_request, ?9) + ?4,"
        "  worth = ?5 + CAST(min((observed_requests + ?4) * ?6, ?7) AS INTEGER)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(MINUTE), INTEGER(DAY), INTEGER(entry->coded),
             INTEGER(decay.half_life)));
    query_run(
        transaction,
        "INSERT INTO demand SELECT id, ?3, ?4, ?4, ?5 FROM object WHERE site = ?1 AND path = ?2"
        " ON CONFLICT DO UPDATE SET requests = requests + ?4, last_request = ?5,"
        "  recent_requests = decayed(recent_requests, ?5 - last_request, ?6) + ?4",
        WITH(TEXT(entry->site), TEXT(entry->path), TEXT(surrogate), REAL(entry->requests),
             INTEGER(decay.now), INTEGER(decay.half_life)));
}

int64_t state_observed_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM object WHERE NOT listed", NULL);
}

void state_forget_observed(struct transaction *transaction, int64_t count)
{
    query_run(transaction,
              "DELETE FROM object"
              " WHERE id IN (SELECT id FROM object WHERE NOT listed ORDER BY worth LIMIT ?1)",
              WITH(INTEGER(count)));
}

void state_forget_site_demand(struct transaction *transaction, const char *site)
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

void state_forget_object(struct transaction *transaction, const struct catalogue_entry *entry,
                         int64_t quiet_since)
{
    query_run(transaction,
              "DELETE FROM object"
              " WHERE site = ?1 AND path = ?2 AND NOT listed AND last_request <= ?3",
              WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since)));
}

void state_resize_object(struct transaction *transaction, const struct catalogue_entry *entry,
                         int64_t quiet_since)
{
    query_run(
        transaction,
        "UPDATE object SET size = ?4, coded = 0 WHERE site = ?1 AND path = ?2"
        " AND NOT listed AND last_request <= ?3 AND (size != ?4 OR coded)",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(quiet_since), INTEGER(entry->size)));
}

bool state_has_coded_objects(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT 1 FROM object WHERE coded LIMIT 1", NULL);
}

json_t *state_coded_sites(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_object('site', site, 'objects', count(*)) FROM object"
                           " WHERE coded GROUP BY site ORDER BY sum(observed_requests) DESC, site",
                           NULL);
}

json_t *state_coded_objects(struct transaction *transaction, const char *site, int64_t limit)
{
    return query_json_list(transaction,
                           "SELECT json_object('path', path) FROM object WHERE site = ?1 AND coded"
                           " ORDER BY observed_requests DESC, path LIMIT ?2",
                           WITH(TEXT(site), INTEGER(limit)));
}

void state_decode_size(struct transaction *transaction, const char *site, const char *path,
                       int64_t size)
{
    query_run(transaction,
              "UPDATE object SET size = ?3, coded = 0 WHERE site = ?1 AND path = ?2 AND coded",
              WITH(TEXT(site), TEXT(path), INTEGER(size)));
}

struct catalogue_extent state_catalogue_extent(struct transaction *transaction)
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
void state_walk_catalogue(struct transaction *transaction, struct decay decay,
                          const struct catalogue_visitor *visitor, void *context)
{
    sqlite3_stmt *row = query_start(
        transaction,
        "SELECT id, site, path, size, listed_requests FROM object WHERE NOT coded"
        " ORDER BY listed_requests + iif(?2, decayed(recent_requests, ?1 - last_request, ?2),"
        "  observed_requests) DESC, site, path",
        WITH(INTEGER(decay.now), INTEGER(decay.half_life)));
    while (query_next(transaction, row)) {
        visitor->object(context, &(struct catalogue_entry){
                                     .site = query_column(row, 1),
                                     .path = query_column(row, 2),
                                     .size = sqlite3_column_int64(row, 3),
                                     .requests = sqlite3_column_double(row, 4),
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
