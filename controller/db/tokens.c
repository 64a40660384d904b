#include "controller/db/tokens.h"

#include <stdlib.h>

#include "controller/db/query.h"

#define SELECT_TOKEN                                                               \
    "SELECT name, digest, role, site, surrogate, created, is_tenant, allow_hosts," \
    " allow_origins FROM token"

static const struct column token_columns[] = {
    COLUMN(token_row, name),      COLUMN(token_row, digest),      COLUMN(token_row, role),
    COLUMN(token_row, site),      COLUMN(token_row, surrogate),   COLUMN(token_row, created),
    COLUMN(token_row, is_tenant), COLUMN(token_row, allow_hosts), COLUMN(token_row, allow_origins),
};
static const struct row_shape token_shape = SHAPE(token_row, token_columns);

struct token_rows db_tokens(struct transaction *transaction, struct page page)
{
    struct token_rows rows;
    rows.items =
        query_rows(transaction, &token_shape,
                   SELECT_TOKEN
                   " WHERE name > ?1 AND (mentions(?3, name, role, site, surrogate)"
                   " OR name IN (SELECT token FROM token_site WHERE mentions(?3, token_site.site)))"
                   " ORDER BY name LIMIT ?2",
                   WITH(TEXT(page.after), INTEGER(page.limit), TEXT(page.search)), &rows.count);
    return rows;
}

struct token_row *db_token(struct transaction *transaction, const char *name)
{
    return query_row(transaction, &token_shape, SELECT_TOKEN " WHERE name = ?1", WITH(TEXT(name)));
}

struct token_row *db_token_by_digest(struct transaction *transaction, const char *digest)
{
    return query_row(transaction, &token_shape, SELECT_TOKEN " WHERE digest = ?1",
                     WITH(TEXT(digest)));
}

int64_t db_token_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM token", NULL);
}

void db_put_token(struct transaction *transaction, const struct token_row *token)
{
    query_run(transaction, "DELETE FROM token WHERE name = ?1 OR digest = ?2",
              WITH(TEXT(token->name), TEXT(token->digest)));
    char *hosts = json_dumps(token->allow_hosts, JSON_COMPACT);
    char *origins = json_dumps(token->allow_origins, JSON_COMPACT);
    query_run(transaction,
              "INSERT INTO token VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, coalesce(?8, '[]'),"
              " coalesce(?9, '[]'))",
              WITH(TEXT(token->name), TEXT(token->digest), TEXT(token->role), TEXT(token->site),
                   TEXT(token->surrogate), INTEGER(token->created), BOOLEAN(token->is_tenant),
                   TEXT(hosts), TEXT(origins)));
    free(origins);
    free(hosts);
}

static const struct column site_columns[] = {
    COLUMN(token_site_row, site),
    COLUMN(token_site_row, since),
};
static const struct row_shape site_shape = SHAPE(token_site_row, site_columns);

struct token_site_rows db_token_sites(struct transaction *transaction, const char *token)
{
    struct token_site_rows rows;
    rows.items = query_rows(transaction, &site_shape,
                            "SELECT site, ended AS since FROM token_site"
                            " LEFT JOIN former_site ON name = site WHERE token = ?1 ORDER BY site",
                            WITH(TEXT(token)), &rows.count);
    return rows;
}

bool db_token_has_site(struct transaction *transaction, const char *token, const char *site)
{
    return query_integer(transaction, "SELECT 1 FROM token_site WHERE token = ?1 AND site = ?2",
                         WITH(TEXT(token), TEXT(site)));
}

void db_add_token_site(struct transaction *transaction, const char *token, const char *site)
{
    query_run(transaction, "INSERT INTO token_site VALUES (?1, ?2) ON CONFLICT DO NOTHING",
              WITH(TEXT(token), TEXT(site)));
}

void db_delete_tokens_of_site(struct transaction *transaction, const char *site)
{
    query_run(transaction,
              "DELETE FROM token WHERE name IN (SELECT token FROM token_site WHERE site = ?1)"
              " AND NOT EXISTS (SELECT 1 FROM token_site"
              "  WHERE token_site.token = token.name AND token_site.site != ?1)",
              WITH(TEXT(site)));
}

bool db_delete_token(struct transaction *transaction, const char *name)
{
    return query_run(transaction, "DELETE FROM token WHERE name = ?1", WITH(TEXT(name))) > 0;
}

void db_set_file_tokens_aside(struct transaction *transaction)
{
    query_run(transaction,
              "UPDATE token SET name = name || '.restored-' || lower(hex(randomblob(4)))"
              " WHERE name IN (?1, ?2)",
              WITH(TEXT(STATE_ADMIN_TOKEN), TEXT(STATE_JOIN_TOKEN)));
}
