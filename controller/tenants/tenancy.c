#include "controller/tenants/tenancy.h"

#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/units.h"
#include "controller/core/site_lookup.h"
#include "controller/db/sites.h"
#include "controller/tenants/proposal.h"

#define NETWORKS "origin_networks"

/* All sites together have a limit, which no tenant may use up. */
#define LARGEST_SITE ((size_t)MIB)

static bool compile(struct site *site, const char *name, const json_t *definition,
                    struct fault *fault)
{
    if (site_from_json(site, name, definition, &fault->error))
        return true;
    fault->kind = FAULT_INVALID;
    return false;
}

static size_t size_of(const json_t *definition)
{
    return json_dumpb(definition, NULL, 0, JSON_COMPACT);
}

static bool check_size(const json_t *definition, const struct site *stored, struct fault *fault)
{
    return size_of(definition) <= MAX(LARGEST_SITE, size_of(stored->definition)) ||
           REFUSE(fault, FAULT_TOO_LARGE, "only an admin can make a site larger than %s",
                  units_format_size(LARGEST_SITE).text);
}

/* The key may come back as it was read, or be left out. */
static bool check_given_networks(const struct proposal *proposal, const json_t *given,
                                 const json_t *lines)
{
    const json_t *own = json_object_get(given, NETWORKS);
    const json_t *stored = json_object_get(proposal->stored->definition, NETWORKS);
    return !own || json_equal(own, stored) || json_equal(own, lines) ||
           (json_is_null(own) && !json_array_size(lines)) ||
           REFUSE(proposal->fault, FAULT_FORBIDDEN,
                  NETWORKS ": only an admin can change it; leave it out");
}

static bool check_lookups(const struct lookups *lookups, struct fault *fault)
{
    if (lookups_count(lookups) > LOOKUPS_MAX)
        return REFUSE(fault, FAULT_INVALID,
                      "origins: one call can add up to %d host names of origins and redirects",
                      LOOKUPS_MAX);
    return !lookups_are_due(lookups) ||
           REFUSE(fault, FAULT_UNAVAILABLE, "origins: their names have not been looked up");
}

/* `definition` is that of the wanted site, and gets its origin_networks. */
static bool judge(const struct proposal *proposal, json_t *definition, const json_t *given)
{
    json_t *lines = json_array();
    bool is_allowed = proposal_check_hosts(proposal) && proposal_check_origins(proposal, lines) &&
                      proposal_check_redirects(proposal) &&
                      (!given || proposal_check_secrets(proposal, given)) &&
                      check_given_networks(proposal, given, lines) &&
                      check_lookups(proposal->lookups, proposal->fault);
    if (json_array_size(lines))
        json_object_set(definition, NETWORKS, lines);
    json_decref(lines);
    return is_allowed && check_size(definition, proposal->stored, proposal->fault);
}

/* The token and its site may have gone since the call was let in, and their names been reused. */
static struct token_row *find_token(struct transaction *transaction, const struct caller *caller,
                                    const char *site, struct fault *fault)
{
    struct token_row *token = db_token_by_digest(transaction, caller->digest.text);
    if (token && db_token_has_site(transaction, token->name, site))
        return token;
    rows_free(token);
    fault_set(fault, FAULT_FORBIDDEN, "the token \"%s\" is not for site \"%s\"", caller->token,
              site);
    return NULL;
}

static bool load_approved(struct transaction *transaction, const char *name, struct site *site,
                          struct fault *fault)
{
    db_keep_approval(transaction, name);
    struct site_row *row = db_approval(transaction, name);
    bool is_loaded = site_from_json(site, name, row ? row->definition : NULL, &fault->error);
    rows_free(row);
    return is_loaded;
}

static bool confine(struct tenancy *tenancy, struct transaction *transaction, const char *name,
                    json_t *definition, const json_t *given, struct fault *fault)
{
    struct site wanted = {0};
    struct site stored = {0};
    struct site approved = {0};
    struct token_row *token = find_token(transaction, tenancy->caller, name, fault);
    struct proposal proposal = {transaction, tenancy->caller, &tenancy->lookups, token,
                                &wanted,     &stored,         &approved,         fault};
    bool is_allowed =
        token && sites_load(transaction, name, &stored, fault) &&
        check_size(definition, &stored, fault) && compile(&wanted, name, definition, fault) &&
        load_approved(transaction, name, &approved, fault) && judge(&proposal, definition, given);
    site_free(&approved);
    site_free(&stored);
    site_free(&wanted);
    rows_free(token);
    return is_allowed;
}

bool tenancy_compile(struct tenancy *tenancy, struct transaction *transaction, struct site *site,
                     const char *name, const json_t *definition, const json_t *given,
                     struct fault *fault)
{
    if (!caller_tenant(tenancy->caller)) {
        db_drop_approval(transaction, name); /* even if the site stays as a tenant has left it */
        return compile(site, name, definition, fault);
    }
    json_t *confined = json_copy((json_t *)definition);
    json_object_del(confined, NETWORKS);
    bool is_compiled = confine(tenancy, transaction, name, confined, given, fault) &&
                       compile(site, name, confined, fault);
    json_decref(confined);
    return is_compiled;
}

bool tenancy_retry(struct tenancy *tenancy, struct fault *fault)
{
    if (fault->kind != FAULT_UNAVAILABLE || !lookups_are_due(&tenancy->lookups))
        return false;
    lookups_run(&tenancy->lookups);
    *fault = (struct fault){0};
    return true;
}

void tenancy_free(struct tenancy *tenancy)
{
    lookups_free(&tenancy->lookups);
}
