/*
 * Where a tenant's `redirect` may send clients. proposal.h declares it. Links to other sites are
 * ordinary, so only addresses that are not public need an allowance: a client on the operator's
 * network could reach those.
 */
#include "controller/tenants/proposal.h"

#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/allowance.h"

/* "https://a.test:8443" of a template, which starts with a scheme or a slash. Empty for a path. */
static struct span server_of(const char *template)
{
    size_t start = strcspn(template, "/");
    size_t slashes = strspn(template + start, "/\\");
    if (slashes < 2)
        return SPAN("");
    const char *end = template + start + slashes;
    while (*end && !strchr("/?#", *end) && !span_starts_with(span_of(end), SPAN("{path}")) &&
           !span_starts_with(span_of(end), SPAN("{target}")))
        end++;
    return (struct span){template, (size_t)(end - template)};
}

/* The site itself, and then its path rules and its rules. NULL after the last. */
static const json_t *part_of(const struct site *site, size_t index)
{
    const json_t *paths = json_object_get(site->definition, "paths");
    if (index == 0)
        return site->definition;
    if (index <= json_array_size(paths))
        return json_array_get(paths, index - 1);
    return json_array_get(json_object_get(site->definition, "rules"),
                          index - 1 - json_array_size(paths));
}

/* Adds the servers that it redirects to, as the keys of an object. */
static void list_servers(const struct site *site, json_t *servers)
{
    const json_t *part;
    for (size_t i = 0; (part = part_of(site, i)); i++) {
        struct span server = server_of(field_text(part, "redirect"));
        json_object_setn_new(servers, server.data, server.length, json_true());
    }
}

static bool is_covered(const char *text, const struct address *address)
{
    struct allowance allowance;
    return allowance_parse(span_of(text), &allowance, &(struct error){0}) &&
           allowance_covers(&allowance, address);
}

static bool may_use(const struct proposal *proposal, struct span host, int port)
{
    struct address address;
    if (!address_parse_host(host, &address))
        return false;
    address_set_port(&address, port);
    const json_t *allowed = proposal->token->allow_origins;
    for (size_t i = 0; i < json_array_size(allowed); i++)
        if (is_covered(json_string_value(json_array_get(allowed, i)), &address))
            return true;
    return is_covered("public", &address);
}

/* A name that has no address, or is yet to be looked up, leads nowhere for now. */
static bool leads_to_allowed(const struct proposal *proposal, const struct server_url *url)
{
    struct span host = span_of(url->host);
    if (words_contain(&proposal->wanted->hosts, url->host))
        return true;
    if (host.data[0] == '[')
        return may_use(proposal, (struct span){host.data + 1, host.length - 2}, url->port);
    if (!allowance_is_name(host_name_without_dot(span_of(url->host))))
        return may_use(proposal, host, url->port);
    const json_t *addresses = lookups_find(proposal->lookups, url->host);
    for (size_t i = 0; i < json_array_size(addresses); i++)
        if (!may_use(proposal, span_of(json_string_value(json_array_get(addresses, i))), url->port))
            return false;
    return true;
}

/* A host with a variable must end in the client's own host, or in a domain. */
static bool stays_in_a_domain(const char *server)
{
    const char *after = strrchr(server, '}') + 1;
    const char *variable = strrchr(server, '{');
    struct span rest = authority_host(span_of(after));
    if (!rest.length)
        return span_starts_with(span_of(variable), SPAN("{host}"));
    return *after == '.' && allowance_is_name(span_skip(rest, 1));
}

static bool is_allowed(const struct proposal *proposal, struct span server)
{
    char *text = memory_format("%s%.*s", server.data[0] == '/' ? "https:" : "", SPAN_ARGS(server));
    struct server_url url;
    bool is =
        strchr(text, '{') && strchr(text, '}')
            ? stays_in_a_domain(text)
            : server_url_parse(text, &url, &(struct error){0}) && leads_to_allowed(proposal, &url);
    free(text);
    return is;
}

static bool refuse(const struct proposal *proposal, size_t index, struct span server)
{
    size_t paths = json_array_size(json_object_get(proposal->wanted->definition, "paths"));
    fault_set(proposal->fault, FAULT_FORBIDDEN,
              "redirect: %.*s is not, or does not resolve to, a public address or one that the "
              "token \"%s\" may use; an admin can add it to the site",
              SPAN_ARGS(server), proposal->token->name);
    if (index > paths)
        error_prefix(&proposal->fault->error, "rules[%zu]", index - 1 - paths);
    else if (index > 0)
        error_prefix(&proposal->fault->error, "paths[%zu]", index - 1);
    return false;
}

bool proposal_check_redirects(const struct proposal *proposal)
{
    json_t *known = json_object();
    list_servers(proposal->stored, known);
    list_servers(proposal->approved, known);
    bool are_allowed = true;
    const json_t *part;
    for (size_t i = 0; are_allowed && (part = part_of(proposal->wanted, i)); i++) {
        struct span server = server_of(field_text(part, "redirect"));
        are_allowed = !server.length || json_object_getn(known, server.data, server.length) ||
                      is_allowed(proposal, server) || refuse(proposal, i, server);
    }
    json_decref(known);
    return are_allowed;
}
