#include "controller/db/layouts.h"

#include <stdlib.h>

#include "common/base/span.h"
#include "controller/db/query.h"

/* The distinct layouts, by one seek each where DISTINCT would read every replica. */
#define WITH_LAYOUTS                                                            \
    "WITH RECURSIVE layouts (id) AS (SELECT min(layout) FROM replica UNION ALL" \
    " SELECT (SELECT min(layout) FROM replica WHERE layout > id) FROM layouts WHERE id) "

int64_t db_unused_layout(struct transaction *transaction)
{
    return query_integer(transaction,
                         "SELECT 1 + max(coalesce((SELECT max(layout) FROM replica), 0),"
                         " coalesce((SELECT max(layout) FROM placement), 0))",
                         NULL);
}

void db_add_replica(struct transaction *transaction, int64_t layout, const struct replica *replica,
                    int64_t rank)
{
    query_run(transaction,
              "INSERT INTO replica SELECT ?1, site.name, ?3, surrogate.name, ?5, ?6, ?7"
              " FROM site, surrogate WHERE site.name = ?2 AND surrogate.name = ?4",
              WITH(INTEGER(layout), TEXT(replica->site), TEXT(replica->path),
                   TEXT(replica->surrogate), INTEGER(replica->size), INTEGER(rank),
                   INTEGER(replica->pinned)));
}

bool db_has_replica(struct transaction *transaction, int64_t layout, const struct replica *replica)
{
    return query_integer(transaction,
                         "SELECT size = ?5 AND pinned = ?6 FROM replica"
                         " WHERE layout = ?1 AND site = ?2 AND path = ?3 AND surrogate = ?4",
                         WITH(INTEGER(layout), TEXT(replica->site), TEXT(replica->path),
                              TEXT(replica->surrogate), INTEGER(replica->size),
                              INTEGER(replica->pinned)));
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

void db_visit_replicas(struct transaction *transaction, sqlite3_stmt *row, const char *surrogate,
                       bool pinned, replica_visitor *visit, void *context)
{
    while (query_next(transaction, row))
        visit(context, &(struct replica){
                           .site = query_column(row, 0),
                           .path = query_column(row, 1),
                           .surrogate = surrogate,
                           .size = sqlite3_column_int64(row, 2),
                           .pinned = pinned,
                           .head_size = sqlite3_column_int64(row, 3),
                           .on_demand = sqlite3_column_int(row, 4),
                       });
}

void db_walk_layout(struct transaction *transaction, int64_t layout, const char *surrogate,
                    replica_visitor *visit, void *context)
{
    sqlite3_stmt *row =
        query_start(transaction,
                    "SELECT site, path, replica.size, head_size, listed IS NOT 1"
                    " FROM replica LEFT JOIN object USING (site, path)"
                    " WHERE layout = ?1 AND surrogate = ?2 AND NOT pinned ORDER BY rank",
                    WITH(INTEGER(layout), TEXT(surrogate)));
    db_visit_replicas(transaction, row, surrogate, false, visit, context);
}

json_t *db_layout_objects(struct transaction *transaction, int64_t layout, const char *surrogate,
                          struct page page)
{
    size_t site_length = strcspn(page.after, "/");
    char *site = span_copy((struct span){page.after, site_length});
    json_t *objects =
        query_json_list(transaction,
                        "SELECT json_object('site', site, 'path', path, 'size', size,"
                        "  'surrogates', json_group_array(surrogate))"
                        " FROM replica WHERE layout = ?1 AND (site, path) > (?2, ?3)"
                        " GROUP BY site, path HAVING ?4 IS NULL OR max(surrogate = ?4)"
                        " ORDER BY site, path LIMIT ?5",
                        WITH(INTEGER(layout), TEXT(site), TEXT(page.after + site_length),
                             TEXT(surrogate), INTEGER(page.limit)));
    free(site);
    return objects;
}

json_t *db_layout_holders(struct transaction *transaction, int64_t layout, const char *site,
                          const char *path)
{
    return query_json_list(transaction,
                           "SELECT json_quote(surrogate) FROM replica"
                           " WHERE layout = ?1 AND site = ?2 AND path = ?3 AND NOT pinned",
                           WITH(INTEGER(layout), TEXT(site), TEXT(path)));
}

void db_drop_site_replicas(struct transaction *transaction, const char *site)
{
    query_run(transaction, WITH_LAYOUTS "DELETE FROM replica WHERE layout IN layouts AND site = ?1",
              WITH(TEXT(site)));
}

void db_drop_surrogate_replicas(struct transaction *transaction, const char *surrogate)
{
    query_run(transaction,
              WITH_LAYOUTS "DELETE FROM replica WHERE layout IN layouts AND surrogate = ?1",
              WITH(TEXT(surrogate)));
}

bool db_sweep_layouts(struct transaction *transaction, int64_t count)
{
    int64_t layout = query_integer(
        transaction,
        WITH_LAYOUTS "SELECT min(id) FROM layouts WHERE id NOT IN (SELECT layout FROM placement)",
        NULL);
    return query_run(transaction,
                     "DELETE FROM replica WHERE (layout, site, path, surrogate) IN"
                     " (SELECT layout, site, path, surrogate FROM replica"
                     "  WHERE layout = ?1 LIMIT ?2)",
                     WITH(INTEGER(layout), INTEGER(count))) > 0;
}
