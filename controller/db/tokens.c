#include "controller/db/tokens.h"

#include "controller/db/query.h"

#define SELECT_TOKEN                                                                       \
    "SELECT json_object('name', name, 'role', role, 'site', site, 'surrogate', surrogate," \
    " 'created', created) FROM token"

json_t *db_tokens(struct transaction *transaction, struct page page)
{
    return query_json_list(transaction, SELECT_TOKEN " WHERE name > ?1 ORDER BY name LIMIT ?2",
                           WITH(TEXT(page.after), INTEGER(page.limit)));
}

json_t *db_token(struct transaction *transaction, const char *name)
{
    return query_json(transaction, SELECT_TOKEN " WHERE name = ?1", WITH(TEXT(name)));
}

json_t *db_token_by_digest(struct transaction *transaction, const char *digest)
{
    return query_json(transaction, SELECT_TOKEN " WHERE digest = ?1", WITH(TEXT(digest)));
}

int64_t db_token_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM token", NULL);
}

void db_put_token(struct transaction *transaction, const struct stored_token *token)
{
    query_run(transaction, "REPLACE INTO token VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
              WITH(TEXT(token->name), TEXT(token->digest), TEXT(token->role), TEXT(token->site),
                   TEXT(token->surrogate), INTEGER(token->created)));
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
