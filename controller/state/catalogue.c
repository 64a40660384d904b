#include "controller/state/catalogue.h"

#include "common/clock.h"
#include "controller/state/query.h"

json_t *state_objects(struct transaction *transaction, const char *site, struct page page)
{
    return query_json_list(
        transaction,
        "SELECT json_object('path', path, 'size', size,"
        "  'requests', iif(total = round(total), CAST(total AS INTEGER), total),"
        "  'observed_requests', CAST(observed_requests AS INTEGER),"
        "  'listed', json(iif(listed, 'true', 'false')))"
        " FROM (SELECT *, listed_requests + observed_requests AS total FROM object)"
        " WHERE site = ?1 AND path > ?2 ORDER BY path LIMIT ?3",
        WITH(TEXT(site), TEXT(page.after), INTEGER(page.limit)));
}

json_t *state_sites_with_objects(struct transaction *transaction)
{
    return query_json_list(transaction,
                           "SELECT json_quote(name) FROM site"
                           " WHERE EXISTS (SELECT 1 FROM object WHERE site = name) ORDER BY name",
                           NULL);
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
        " ON CONFLICT DO UPDATE SET size = ?3, listed = 1, listed_requests = ?4",
        WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size), REAL(entry->requests)));
}

/*
 * An object's worth is the time of its last request, plus a minute for each request, up to a day.
 * So a scan does not displace what is popular, and what was popular once does not stay for ever.
 */
void state_observe_object(struct transaction *transaction, const char *surrogate,
                          const struct catalogue_entry *entry, int64_t now)
{
    query_run(transaction,
              "INSERT INTO object (site, path, size, observed_requests, worth)"
              " SELECT name, ?2, ?3, ?4, ?5 + CAST(min(?4 * ?6, ?7) AS INTEGER)"
              "  FROM site WHERE name = ?1"
              " ON CONFLICT DO UPDATE SET size = iif(listed, size, ?3),"
              "  observed_requests = observed_requests + ?4,"
              "  worth = ?5 + CAST(min((observed_requests + ?4) * ?6, ?7) AS INTEGER)",
              WITH(TEXT(entry->site), TEXT(entry->path), INTEGER(entry->size),
                   REAL(entry->requests), INTEGER(now), INTEGER(MINUTE), INTEGER(DAY)));
    query_run(transaction,
              "INSERT INTO demand SELECT id, ?3, ?4 FROM object WHERE site = ?1 AND path = ?2"
              " ON CONFLICT DO UPDATE SET requests = requests + ?4",
              WITH(TEXT(entry->site), TEXT(entry->path), TEXT(surrogate), REAL(entry->requests)));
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

void state_walk_catalogue(struct transaction *transaction, const struct catalogue_visitor *visitor,
                          void *context)
{
    sqlite3_stmt *row =
        query_start(transaction,
                    "SELECT id, site, path, size, listed_requests, surrogate, requests"
                    " FROM object LEFT JOIN demand ON demand.object = id ORDER BY site, path",
                    NULL);
    for (int64_t last = 0; query_next(transaction, row); last = sqlite3_column_int64(row, 0)) {
        if (sqlite3_column_int64(row, 0) != last)
            visitor->object(context, &(struct catalogue_entry){
                                         .site = query_column(row, 1),
                                         .path = query_column(row, 2),
                                         .size = sqlite3_column_int64(row, 3),
                                         .requests = sqlite3_column_double(row, 4),
                                     });
        if (sqlite3_column_type(row, 5) != SQLITE_NULL)
            visitor->demand(context, query_column(row, 5), sqlite3_column_double(row, 6));
    }
}
