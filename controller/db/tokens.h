/* Stored tokens, known only by their SHA-256. The caller owns what is returned. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

/* The two tokens that are also files in the state folder. */
#define STATE_ADMIN_TOKEN "admin.token"
#define STATE_JOIN_TOKEN "join.token"

struct token_row {
    const char *name;
    const char *digest;
    const char *role;
    const char *site;      /* or NULL */
    const char *surrogate; /* or NULL */
    int64_t created;
    bool is_tenant;
    json_t *allow_hosts; /* these two are lists of texts; to store none, NULL will do */
    json_t *allow_origins;
};

struct token_rows {
    struct token_row *items;
    size_t count;
};

/* By name. */
struct token_rows db_tokens(struct transaction *transaction, struct page page);
struct token_row *db_token(struct transaction *transaction, const char *name);
struct token_row *db_token_by_digest(struct transaction *transaction, const char *digest);
int64_t db_token_count(struct transaction *transaction);

/* It replaces any token with that name or that digest. */
void db_put_token(struct transaction *transaction, const struct token_row *token);

struct token_site_row {
    const char *site;
    int64_t since; /* when an earlier site of that name last counted; 0 if there was none */
};

struct token_site_rows {
    struct token_site_row *items;
    size_t count;
};

/* A tenant's, by name. */
struct token_site_rows db_token_sites(struct transaction *transaction, const char *token);
bool db_token_has_site(struct transaction *transaction, const char *token, const char *site);
void db_add_token_site(struct transaction *transaction, const char *token, const char *site);

/* Deletes the tenants' tokens that have no other site. */
void db_delete_tokens_of_site(struct transaction *transaction, const char *site);

/* False if there was none. */
bool db_delete_token(struct transaction *transaction, const char *name);

/* Renames the two tokens of the files, so that new files do not displace them. */
void db_set_file_tokens_aside(struct transaction *transaction);
