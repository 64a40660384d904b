#include "controller/db/sites.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define SELECT_SITE "SELECT name, definition FROM site"
#define ORIGINS                                  \
    EITHER("json_each(definition, '$.origins')", \
           "json_array_elements_text(CAST(definition AS json) -> 'origins')")

static const struct column site_columns[] = {
    COLUMN(site_row, name),
    COLUMN(site_row, definition),
};
static const struct row_shape site_shape = SHAPE(site_row, site_columns);

struct site_rows db_sites(struct transaction *transaction, struct page page)
{
    struct site_rows rows;
    rows.items = query_rows(
        transaction, &site_shape,
        SELECT_SITE
        " WHERE name > ?1 AND (mentions(?3, name)"
        "  OR EXISTS (SELECT 1 FROM host WHERE host.site = site.name AND mentions(?3, host.name))"
        "  OR EXISTS (SELECT 1 FROM " ORIGINS " WHERE mentions(?3, value)))"
        " AND " OF_TENANT("?4", "name") " ORDER BY name LIMIT ?2",
        WITH(TEXT(page.after), INTEGER(page.limit), TEXT(page.search), TEXT(page.tenant)),
        &rows.count);
    return rows;
}

int64_t db_site_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM site", NULL);
}

struct site_row *db_site(struct transaction *transaction, const char *name)
{
    return query_row(transaction, &site_shape, SELECT_SITE " WHERE name = ?1", WITH(TEXT(name)));
}

bool db_has_site(struct transaction *transaction, const char *name)
{
    return query_integer(transaction, "SELECT count(*) FROM site WHERE name = ?1",
                         WITH(TEXT(name)));
}

char *db_host_owner(struct transaction *transaction, const char *host)
{
    return query_text(transaction, "SELECT site FROM host WHERE name = ?1", WITH(TEXT(host)));
}

void db_release_hosts(struct transaction *transaction, const char *site)
{
    query_queue(transaction, "DELETE FROM host WHERE site = ?1", WITH(TEXT(site)));
}

void db_put_site(struct transaction *transaction, const struct site *site)
{
    json_t *definition = site_to_json(site);
    char *text = json_dumps(definition, JSON_COMPACT);
    query_queue(transaction,
                "INSERT INTO site (name, definition) VALUES (?1, ?2)"
                " ON CONFLICT (name) DO UPDATE SET definition = ?2",
                WITH(TEXT(site->name), TEXT(text)));
    free(text);
    json_decref(definition);

    db_release_hosts(transaction, site->name);
    for (size_t i = 0; site_claim(site, i); i++)
        query_queue(transaction, "INSERT INTO host VALUES (?1, ?2) ON CONFLICT DO NOTHING",
                    WITH(TEXT(site_claim(site, i)), TEXT(site->name)));
}

void db_set_strong(struct transaction *transaction, const char *name, bool is_strong, int64_t since)
{
    query_queue(transaction,
                "UPDATE site SET strong_since = CASE WHEN ?2 THEN coalesce(strong_since, ?3) END"
                " WHERE name = ?1",
                WITH(TEXT(name), BOOLEAN(is_strong), INTEGER(since)));
}

int64_t db_consistency_epoch(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT max(strong_since) FROM site", NULL);
}

void db_delete_site(struct transaction *transaction, const char *name)
{
    query_run(transaction, "DELETE FROM site WHERE name = ?1", WITH(TEXT(name)));
}

void db_note_former_site(struct transaction *transaction, const char *name, int64_t now)
{
    query_run(transaction,
              "INSERT INTO former_site VALUES (?1, ?2, (SELECT max(number) FROM purge))"
              " ON CONFLICT (name) DO UPDATE SET ended = ?2, last_purge = excluded.last_purge",
              WITH(TEXT(name), INTEGER(now)));
    query_run(transaction, "UPDATE site_version SET is_former = TRUE WHERE site = ?1",
              WITH(TEXT(name)));
}

void db_note_reused_name(struct transaction *transaction, const char *name, int64_t now)
{
    query_run(transaction, "UPDATE former_site SET ended = greatest(ended, ?2) WHERE name = ?1",
              WITH(TEXT(name), INTEGER(now)));
}

void db_keep_approval(struct transaction *transaction, const char *name)
{
    query_run(transaction,
              "INSERT INTO approval " SELECT_SITE " WHERE name = ?1 ON CONFLICT DO NOTHING",
              WITH(TEXT(name)));
}

void db_drop_approval(struct transaction *transaction, const char *name)
{
    query_run(transaction, "DELETE FROM approval WHERE site = ?1", WITH(TEXT(name)));
}

struct site_row *db_approval(struct transaction *transaction, const char *name)
{
    return query_row(transaction, &site_shape,
                     "SELECT site AS name, definition FROM approval WHERE site = ?1",
                     WITH(TEXT(name)));
}
