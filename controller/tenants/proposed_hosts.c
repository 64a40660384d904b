/* Which hosts a tenant may claim. proposal.h declares it. */
#include "controller/tenants/proposal.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/core/site_lookup.h"

/* Whether the token allows exactly this host or wildcard, or the site has had it. */
static bool is_granted(const struct proposal *proposal, const char *claim)
{
    const json_t *allowed = proposal->token->allow_hosts;
    for (size_t i = 0; i < json_array_size(allowed); i++)
        if (span_equal_nocase(span_of(json_string_value(json_array_get(allowed, i))),
                              span_of(claim)))
            return true;
    return words_contain(&proposal->approved->hosts, claim);
}

static bool is_anothers(const struct proposal *proposal, char *owner)
{
    bool is = owner && !caller_reaches(proposal->caller, owner);
    free(owner);
    return is;
}

/*
 * Goes up from a domain until a wildcard is granted. A surrogate gives a host to the nearest site
 * above it, so another's site that comes first would lose the host.
 */
static bool is_granted_below(const struct proposal *proposal, const char *domain, bool *is_taken)
{
    bool is_found = false;
    for (struct span rest = span_of(domain); rest.length && !is_found; span_cut(&rest, '.')) {
        char *wildcard = memory_format("*.%s", rest.data);
        *is_taken |= is_anothers(proposal, sites_owner_below(proposal->transaction, rest.data));
        is_found = is_granted(proposal, wildcard);
        free(wildcard);
    }
    return is_found;
}

static bool check_claim(const struct proposal *proposal, const char *field, const char *claim)
{
    const char *dot = strchr(claim, '.');
    bool is_taken = false;
    bool is_allowed = strncmp(claim, "*.", 2) != 0 && is_granted(proposal, claim);
    if (!is_allowed && dot)
        is_allowed = is_granted_below(proposal, dot + 1, &is_taken);
    if (!is_allowed)
        return REFUSE(proposal->fault, FAULT_FORBIDDEN,
                      "%s: the token \"%s\" may not claim \"%s\"; an admin can add it to the site",
                      field, proposal->token->name, claim);
    return !is_taken ||
           REFUSE(proposal->fault, FAULT_FORBIDDEN,
                  "%s: another site serves \"%s\", so only an admin can add it", field, claim);
}

static bool routes_at(const struct site *site, const char *host)
{
    return site->routing_host && strcmp(site->routing_host, host) == 0;
}

/* A routing host also takes every name below it. */
static bool check_routing_host(const struct proposal *proposal)
{
    const char *host = proposal->wanted->routing_host;
    if (!host || routes_at(proposal->stored, host) || routes_at(proposal->approved, host))
        return true;
    char *below = memory_format("*.%s", host);
    bool is_allowed =
        check_claim(proposal, "routing_host", host) && check_claim(proposal, "routing_host", below);
    free(below);
    return is_allowed;
}

bool proposal_check_hosts(const struct proposal *proposal)
{
    const struct words *hosts = &proposal->wanted->hosts;
    for (size_t i = 0; i < hosts->count; i++)
        if (!words_contain(&proposal->stored->hosts, hosts->items[i]) &&
            !words_contain(&proposal->approved->hosts, hosts->items[i]) &&
            !check_claim(proposal, "hosts", hosts->items[i]))
            return false;
    return check_routing_host(proposal);
}
