#include "controller/db/site_versions.h"

#include "controller/db/query.h"

#define SELECT_VERSION \
    "SELECT version, stamp, created, token, size FROM site_version WHERE site = ?1"

static const struct column version_columns[] = {
    COLUMN(version_row, version), COLUMN(version_row, stamp), COLUMN(version_row, created),
    COLUMN(version_row, token),   COLUMN(version_row, size),
};
static const struct row_shape version_shape = SHAPE(version_row, version_columns);

struct version_rows db_versions(struct transaction *transaction, const char *site)
{
    struct version_rows rows;
    rows.items = query_rows(transaction, &version_shape, SELECT_VERSION " ORDER BY version DESC",
                            WITH(TEXT(site)), &rows.count);
    return rows;
}

struct version_row *db_version(struct transaction *transaction, const char *site, int64_t version)
{
    return query_row(transaction, &version_shape, SELECT_VERSION " AND version = ?2",
                     WITH(TEXT(site), INTEGER(version)));
}

struct version_row *db_current_version(struct transaction *transaction, const char *site)
{
    return query_row(transaction, &version_shape, SELECT_VERSION " AND retired IS NULL",
                     WITH(TEXT(site)));
}

struct definition_row {
    json_t *definition;
};

static const struct column definition_columns[] = {COLUMN(definition_row, definition)};
static const struct row_shape definition_shape = SHAPE(definition_row, definition_columns);

json_t *db_version_definition(struct transaction *transaction, const char *site, int64_t version)
{
    struct definition_row *row =
        query_row(transaction, &definition_shape,
                  "SELECT coalesce(definition, (SELECT definition FROM site WHERE name = ?1))"
                  " AS definition FROM site_version WHERE site = ?1 AND version = ?2",
                  WITH(TEXT(site), INTEGER(version)));
    json_t *definition = row ? json_incref(row->definition) : NULL;
    rows_free(row);
    return definition;
}

int64_t db_newest_version(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT max(version) FROM site_version WHERE site = ?1",
                         WITH(TEXT(site)));
}

int64_t db_last_former_version(struct transaction *transaction, const char *site)
{
    return query_integer(transaction,
                         "SELECT max(version) FROM site_version WHERE site = ?1 AND is_former",
                         WITH(TEXT(site)));
}

void db_retire_version(struct transaction *transaction, const char *site)
{
    int64_t last = query_integer(
        transaction, "SELECT max(retired) FROM site_version WHERE retired IS NOT NULL", NULL);
    query_run(transaction,
              "UPDATE site_version SET retired = ?2,"
              " definition = (SELECT definition FROM site WHERE name = ?1)"
              " WHERE site = ?1 AND retired IS NULL",
              WITH(TEXT(site), INTEGER(last + 1)));
}

void db_add_version(struct transaction *transaction, const char *site,
                    const struct version_row *version)
{
    query_run(transaction,
              "INSERT INTO site_version (site, version, stamp, created, token, size)"
              " VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
              WITH(TEXT(site), INTEGER(version->version), TEXT(version->stamp),
                   INTEGER(version->created), TEXT(version->token), INTEGER(version->size)));
}

void db_trim_site_versions(struct transaction *transaction, const char *site,
                           struct version_bound bound)
{
    query_run(transaction,
              "DELETE FROM site_version WHERE site = ?1 AND retired IS NOT NULL AND version <="
              " (SELECT max(version) FROM (SELECT version, count(*) OVER newer AS versions,"
              "  sum(size) OVER newer AS bytes FROM site_version WHERE site = ?1"
              "  WINDOW newer AS (ORDER BY version DESC)) AS sums"
              " WHERE versions > ?2 OR bytes > ?3)",
              WITH(TEXT(site), INTEGER(bound.count), INTEGER(bound.bytes)));
}

/* It runs for each edit, and the window takes ten times as long as the first two queries. */
void db_trim_all_versions(struct transaction *transaction, struct version_bound bound)
{
    query_run(transaction,
              "DELETE FROM site_version WHERE retired <= (SELECT retired FROM site_version"
              " WHERE retired IS NOT NULL ORDER BY retired DESC LIMIT 1 OFFSET ?1)",
              WITH(INTEGER(bound.count)));
    if (query_integer(transaction, "SELECT sum(size) FROM site_version WHERE retired IS NOT NULL",
                      NULL) <= bound.bytes)
        return;
    query_run(transaction,
              "DELETE FROM site_version WHERE retired <="
              " (SELECT retired FROM (SELECT retired, sum(size) OVER newer AS bytes"
              "  FROM site_version WHERE retired IS NOT NULL"
              "  WINDOW newer AS (ORDER BY retired DESC ROWS UNBOUNDED PRECEDING)) AS sums"
              " WHERE bytes > ?1 ORDER BY retired DESC LIMIT 1)",
              WITH(INTEGER(bound.bytes)));
}

int64_t db_size_of_sites(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT sum(size) FROM site_version WHERE retired IS NULL",
                         NULL);
}
