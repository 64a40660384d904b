#include "controller/auth/tokens.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/protocol/secret.h"
#include "common/site/allowance.h"
#include "controller/auth/authority.h"
#include "controller/core/site_lookup.h"

char *tokens_generate(const struct fleet *fleet)
{
    char *secret = secret_generate(32);
    char *token = memory_format(PKI_TOKEN_PREFIX "%s.%s",
                                authority_issuer(fleet->authority)->fingerprint.text, secret);
    free(secret);
    return token;
}

void tokens_store(struct transaction *transaction, struct token_row row, struct pki_digest digest)
{
    row.digest = digest.text;
    row.created = clock_wall();
    db_put_token(transaction, &row);
}

/* As struct caller has them. */
static json_t *load_sites(struct transaction *transaction, const struct token_row *token)
{
    if (!token->is_tenant)
        return NULL;
    struct token_site_rows rows = db_token_sites(transaction, token->name);
    json_t *sites = json_object();
    for (size_t i = 0; i < rows.count; i++)
        json_object_set_new(sites, rows.items[i].site, json_integer(rows.items[i].since));
    rows_free(rows.items);
    return sites;
}

bool tokens_identify(struct transaction *transaction, struct caller *caller)
{
    struct token_row *row = db_token_by_digest(transaction, caller->digest.text);
    if (!row)
        return false;
    caller->role = role_named(row->role);
    snprintf(caller->token, sizeof caller->token, "%s", row->name);
    snprintf(caller->site, sizeof caller->site, "%s", row->site ? row->site : "");
    snprintf(caller->surrogate, sizeof caller->surrogate, "%s",
             row->surrogate ? row->surrogate : "");
    json_decref(caller->sites);
    caller->sites = load_sites(transaction, row);
    rows_free(row);
    return true;
}

static json_t *describe_reach(struct transaction *transaction, const struct token_row *row)
{
    json_t *sites = load_sites(transaction, row);
    json_t *names = sites ? json_array() : NULL;
    const char *name;
    json_t *since;
    json_object_foreach (sites, name, since)
        json_array_append_new(names, json_string(name));
    json_decref(sites);
    return json_pack("{ss ss so? sO sO}", "name", row->name, "role", row->role, "sites", names,
                     "allow_hosts", row->allow_hosts, "allow_origins", row->allow_origins);
}

static json_t *describe(struct transaction *transaction, const struct token_row *row)
{
    json_t *view = describe_reach(transaction, row);
    json_object_update_new(view,
                           json_pack("{ss? ss? ss}", "site", row->site, "surrogate", row->surrogate,
                                     "created", timestamp_format(row->created).text));
    return view;
}

json_t *tokens_show_own(struct fleet *fleet, const struct caller *caller, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct token_row *row = db_token_by_digest(transaction, caller->digest.text);
    json_t *view = row ? describe_reach(transaction, row) : NULL;
    if (!row)
        fault_set(fault, FAULT_UNAUTHORIZED, "the token has been revoked");
    else if (row->site)
        json_object_set_new(view, "sites", json_pack("[s]", row->site));
    rows_free(row);
    return fleet_finish_read(transaction, view, fault);
}

json_t *tokens_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct token_rows rows = db_tokens(transaction, page);
    json_t *tokens = json_array();
    for (size_t i = 0; i < rows.count; i++)
        json_array_append_new(tokens, describe(transaction, &rows.items[i]));
    rows_free(rows.items);
    return fleet_finish_read(transaction, tokens, fault);
}

static bool check_allowed(const char *field, const json_t *list, enum role role, size_t most,
                          struct fault *fault)
{
    if (json_array_size(list) && role != ROLE_EDIT)
        return REFUSE(fault, FAULT_INVALID, "%s: only an edit token has any", field);
    return json_array_size(list) <= most ||
           REFUSE(fault, FAULT_INVALID, "%s: has more than %zu", field, most);
}

static bool check_tenancy(const struct token_row *row, const json_t *sites, struct fault *fault)
{
    enum role role = role_named(row->role);
    if (row->is_tenant && role != ROLE_READ && role != ROLE_EDIT)
        return REFUSE(fault, FAULT_INVALID, "sites: only a read or an edit token has them");
    if ((row->is_tenant || role == ROLE_EDIT) &&
        (!json_array_size(sites) || json_array_size(sites) > TOKENS_MAX_SITES))
        return REFUSE(fault, FAULT_INVALID, "sites: must name 1 to %d sites", TOKENS_MAX_SITES);
    return check_allowed("allow_hosts", row->allow_hosts, role, TOKENS_MAX_HOSTS, fault) &&
           check_allowed("allow_origins", row->allow_origins, role, ALLOWANCES_MAX, fault);
}

static bool require_sites(struct transaction *transaction, const json_t *sites, struct fault *fault)
{
    for (size_t i = 0; i < json_array_size(sites); i++) {
        if (!sites_require(transaction, json_string_value(json_array_get(sites, i)), fault)) {
            error_prefix(&fault->error, "sites");
            return false;
        }
    }
    return true;
}

static bool check_request(const struct token_row *row, struct fault *fault)
{
    enum role role = role_named(row->role);
    if ((role == ROLE_PURGE) != (row->site != NULL))
        return REFUSE(fault, FAULT_INVALID, "site: a purge token needs one, and no other has one");
    if (row->surrogate && role != ROLE_JOIN)
        return REFUSE(fault, FAULT_INVALID, "surrogate: only a join token has one");
    return true;
}

static bool check_room(struct transaction *transaction, const char *name, struct fault *fault)
{
    struct token_row *namesake = db_token(transaction, name);
    bool taken = namesake != NULL;
    rows_free(namesake);
    if (taken)
        return REFUSE(fault, FAULT_CONFLICT, "name: there is a token named \"%s\"; revoke it first",
                      name);
    return db_token_count(transaction) < TOKENS_MAX ||
           REFUSE(fault, FAULT_CONFLICT, "there are %d tokens, which is the limit", TOKENS_MAX);
}

char *tokens_respell_allowed(const char *text)
{
    char *with_dot = host_name_respell_url(text);
    char *usual = host_name_respell(with_dot);
    free(with_dot);
    return usual;
}

/* Changes the list in place, and returns it. */
static json_t *respell_all(json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        char *usual = tokens_respell_allowed(json_string_value(json_array_get(list, i)));
        json_string_set(json_array_get(list, i), usual);
        free(usual);
    }
    return list;
}

json_t *tokens_create(struct fleet *fleet, json_t *request, struct fault *fault)
{
    const json_t *sites = json_object_get(request, "sites");
    struct token_row row = {
        .name = field_text(request, "name"),
        .role = field_text(request, "role"),
        .site = json_string_value(json_object_get(request, "site")),
        .surrogate = json_string_value(json_object_get(request, "surrogate")),
        .is_tenant = field_is_set(request, "sites"),
        .allow_hosts = respell_all(json_object_get(request, "allow_hosts")),
        .allow_origins = respell_all(json_object_get(request, "allow_origins")),
    };
    if (!check_request(&row, fault) || !check_tenancy(&row, sites, fault))
        return NULL;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!check_room(transaction, row.name, fault) || !require_sites(transaction, sites, fault) ||
        (row.site && !sites_require(transaction, row.site, fault))) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    char *token = tokens_generate(fleet);
    tokens_store(transaction, row, pki_digest_of(span_of(token)));
    for (size_t i = 0; i < json_array_size(sites); i++)
        db_add_token_site(transaction, row.name, json_string_value(json_array_get(sites, i)));
    struct token_row *stored = db_token(transaction, row.name);
    json_t *reply = stored ? describe(transaction, stored) : NULL;
    rows_free(stored);
    json_object_set_new(reply, "token", json_string(token));
    free(token);
    return fleet_finish_read(transaction, reply, fault);
}

bool tokens_revoke(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (db_delete_token(transaction, name))
        return db_finish(transaction, &fault->error);
    fault_set(fault, FAULT_ABSENT, "there is no token named \"%s\"", name);
    return fleet_abandon(transaction, fault);
}
