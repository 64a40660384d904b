/* Which servers a tenant may have the fleet connect to. proposal.h declares it. */
#include "controller/tenants/proposal.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/match/path_readings.h"
#include "common/plan/plan.h"

enum {
    MOST_FOLLOWED = 256 /* in all pools together, since each is compared with each earlier one */
};

/* An origin's server, or one port of a followed host. */
struct destination {
    const char *host; /* it may begin with "*." */
    int port;
};

/* Writes one or two destinations, and returns how many. */
static size_t destinations_of(const struct followed_host *host, struct destination list[2])
{
    list[0] = (struct destination){host->name, host->port ? host->port : 80};
    list[1] = (struct destination){host->name, 443};
    return host->port ? 1 : 2;
}

/* ---- What the site has had ---- */

/* A wildcard does not count, since another site may have a host below it. */
static bool is_same_or_own(const struct site *site, const char *name, const char *earlier)
{
    if (!name || (earlier && strcmp(name, earlier) == 0))
        return name || !earlier;
    char *host = span_copy_lower(authority_host(span_of(name)));
    bool is_own = words_contain(&site->hosts, host);
    free(host);
    return is_own;
}

static bool sends_clients_host(const struct site *site, const struct origin_pool *pool)
{
    return plan_preserves_host(&(struct plan){.pool = pool}, site);
}

/* One server may have many customers' sites, and tell them apart by Host or by SNI. */
static bool keeps_names(const struct site *site, const struct origin_pool *pool,
                        const struct site *earlier, const struct origin_pool *earlier_pool)
{
    if (!is_same_or_own(site, pool->tls_name, earlier_pool->tls_name))
        return false;
    if (pool->host_header)
        return is_same_or_own(site, pool->host_header, earlier_pool->host_header);
    if (sends_clients_host(site, pool) && !words_contain(&site->hosts, "*"))
        return true;
    return !earlier_pool->host_header &&
           sends_clients_host(site, pool) == sends_clients_host(earlier, earlier_pool);
}

/* What is added must read the same to every server. */
static bool is_within(const char *path, const char *earlier)
{
    if (!span_starts_with(span_of(path), span_of(earlier)))
        return false;
    const char *added = path + strlen(earlier);
    return !*earlier || !*added || (*added == '/' && !strpbrk(added, "%;\\"));
}

bool proposal_reuses_origin(const struct proposal *proposal, const struct origin_pool *pool,
                            const struct origin *origin, const struct site *earlier,
                            const struct origin_pool *earlier_pool)
{
    for (size_t i = 0; i < earlier_pool->origins.count; i++) {
        const struct origin *other = &earlier_pool->origins.items[i];
        if (strcmp(origin->server.text, other->server.text) == 0 &&
            is_within(origin->path, other->path))
            return keeps_names(proposal->wanted, pool, earlier, earlier_pool);
    }
    return false;
}

static bool had_origin(const struct proposal *proposal, const struct origin_pool *pool,
                       const struct origin *origin, const struct site *earlier)
{
    for (size_t i = 0; site_pool(earlier, i); i++)
        if (proposal_reuses_origin(proposal, pool, origin, earlier, site_pool(earlier, i)))
            return true;
    return false;
}

static bool follows(const struct origin_pool *pool, struct destination destination)
{
    for (size_t i = 0; i < pool->follow_redirects.count; i++) {
        struct destination followed[2];
        size_t count = destinations_of(&pool->follow_redirects.items[i], followed);
        while (count-- > 0)
            if (followed[count].port == destination.port &&
                pattern_matches(followed[count].host, span_of(destination.host), CASE_IGNORED))
                return true;
    }
    return false;
}

/* A redirect can name any path, and is asked for under the server's own name. */
static bool asks_whole_server(const struct site *site, const struct origin_pool *pool,
                              struct destination destination)
{
    for (size_t i = 0; i < pool->origins.count; i++) {
        const struct origin *origin = &pool->origins.items[i];
        if (strcmp(origin->server.host, destination.host) == 0 &&
            origin->server.port == destination.port && !origin->path[0])
            return !sends_clients_host(site, pool) && !pool->host_header && !pool->tls_name;
    }
    return false;
}

static bool had_destination(const struct site *earlier, struct destination destination)
{
    const struct origin_pool *pool;
    for (size_t i = 0; (pool = site_pool(earlier, i)); i++)
        if (follows(pool, destination) || asks_whole_server(earlier, pool, destination))
            return true;
    return false;
}

/* ---- What the token allows ---- */

static bool covers_name(const struct allowance *allowance, struct span name)
{
    char *pattern = span_copy(allowance->name);
    bool covers = pattern_matches(pattern, name, CASE_IGNORED);
    free(pattern);
    return covers;
}

/*
 * The networks that the token allows for the destination, each after a space. The tenant may own
 * the DNS of an allowed name, so a name opens public addresses only.
 */
static void list_networks(const struct token_row *token, struct destination destination,
                          struct buffer *networks)
{
    bool is_named = false;
    for (size_t i = 0; i < json_array_size(token->allow_origins); i++) {
        const char *text = json_string_value(json_array_get(token->allow_origins, i));
        struct allowance allowance;
        if (!allowance_parse(span_of(text), &allowance, &(struct error){0}) ||
            !allowance_has_port(&allowance, destination.port))
            continue;
        if (allowance.kind != ALLOWANCE_NAME)
            buffer_format(networks, " %s", text);
        else
            is_named |= covers_name(&allowance, host_name_without_dot(span_of(destination.host)));
    }
    if (is_named)
        buffer_append_text(networks, " public");
}

static bool is_among(struct span networks, struct span host, int port)
{
    struct address address;
    if (!address_parse_host(host, &address))
        return false;
    address_set_port(&address, port);
    while (networks.length) {
        struct allowance allowance;
        if (allowance_parse(span_cut(&networks, ' '), &allowance, &(struct error){0}) &&
            allowance_covers(&allowance, &address))
            return true;
    }
    return false;
}

/* True for now if the name has yet to be looked up. A wildcard has no addresses to look up. */
static bool resolves_among(const struct proposal *proposal, struct destination destination,
                           struct span networks)
{
    if (destination.host[0] == '*')
        return true;
    const json_t *addresses = lookups_find(proposal->lookups, destination.host);
    for (size_t i = 0; i < json_array_size(addresses); i++)
        if (!is_among(networks, span_of(json_string_value(json_array_get(addresses, i))),
                      destination.port))
            return false;
    return !addresses || json_array_size(addresses) > 0;
}

static void add_line(json_t *lines, const char *line)
{
    if (!field_lists(lines, line))
        json_array_append_new(lines, json_string(line));
}

static bool is_allowed(const struct proposal *proposal, struct destination destination,
                       json_t *lines)
{
    struct buffer networks = {0};
    list_networks(proposal->token, destination, &networks);
    struct span host = span_of(destination.host);
    struct span name = host_name_without_dot(span_of(destination.host));
    bool is = false;
    if (!allowance_is_name(name)) {
        host = host.data[0] == '[' ? (struct span){host.data + 1, host.length - 2} : host;
        is = is_among(buffer_span(&networks), host, destination.port);
    } else if (networks.length && resolves_among(proposal, destination, buffer_span(&networks))) {
        char *line = memory_format("%.*s:%d%s", SPAN_ARGS(name), destination.port, networks.data);
        add_line(lines, line);
        free(line);
        is = true;
    }
    buffer_free(&networks);
    return is;
}

/* ---- The checks ---- */

/* The message is the same for a name that does not resolve, so it tells nothing of a private DNS.
 */
static bool refuse_destination(const struct proposal *proposal, const char *field,
                               struct destination destination)
{
    return REFUSE(proposal->fault, FAULT_FORBIDDEN,
                  "%s: %s:%d is not, or does not resolve to, an address that the token \"%s\" may "
                  "use; an admin can add it to the site",
                  field, destination.host, destination.port, proposal->token->name);
}

/* The key by which the pool asks a server of `earlier` for something else. NULL for a new server.
 */
static const char *find_moved_key(const struct proposal *proposal, const struct origin_pool *pool,
                                  const struct origin *origin, const struct site *earlier)
{
    const struct origin_pool *other;
    for (size_t i = 0; (other = site_pool(earlier, i)); i++) {
        for (size_t j = 0; j < other->origins.count; j++) {
            if (strcmp(origin->server.text, other->origins.items[j].server.text) != 0)
                continue;
            if (!is_within(origin->path, other->origins.items[j].path))
                return "origins";
            if (!is_same_or_own(proposal->wanted, pool->tls_name, other->tls_name))
                return "tls_name";
            if (pool->host_header || other->host_header)
                return "host_header";
            return proposal->wanted->preserve_host == earlier->preserve_host ? "s3"
                                                                             : "preserve_host";
        }
    }
    return NULL;
}

static bool check_origin(const struct proposal *proposal, const struct origin_pool *pool,
                         const struct origin *origin, json_t *lines)
{
    struct destination destination = {origin->server.host, origin->server.port};
    if (had_origin(proposal, pool, origin, proposal->stored) ||
        had_origin(proposal, pool, origin, proposal->approved) ||
        is_allowed(proposal, destination, lines))
        return true;
    const char *key = find_moved_key(proposal, pool, origin, proposal->approved);
    if (!key)
        return refuse_destination(proposal, "origins", destination);
    if (strcmp(key, "preserve_host") == 0) /* A change of preset does this without naming it. */
        return REFUSE(proposal->fault, FAULT_FORBIDDEN,
                      "preserve_host: the token \"%s\" may not ask %s under other names than an "
                      "admin has set; set it to %s, also with another preset",
                      proposal->token->name, origin->server.text,
                      proposal->approved->preserve_host ? "true" : "false");
    return REFUSE(proposal->fault, FAULT_FORBIDDEN,
                  "%s: the token \"%s\" may ask %s only below the path that an admin has set, and "
                  "under the names that an admin has set or the site's own hosts",
                  key, proposal->token->name, origin->server.text);
}

/* Checks are sent as they are written, so a dot segment would lead out of the origin's path. */
static bool check_own_path(const struct proposal *proposal, const struct origin_pool *pool,
                           const char *field, const char *target)
{
    return !target || !pool->has_paths ||
           !path_has_dot_segments((struct span){target, strcspn(target, "?")}) ||
           REFUSE(proposal->fault, FAULT_FORBIDDEN, "%s: must have no dot segment", field);
}

static bool check_pool(const struct proposal *proposal, const struct origin_pool *pool,
                       json_t *lines)
{
    if (!check_own_path(proposal, pool, "health_path", pool->health_path) ||
        !check_own_path(proposal, pool, "probe_path", proposal->wanted->probe_path))
        return false;
    for (size_t i = 0; i < pool->origins.count; i++)
        if (!check_origin(proposal, pool, &pool->origins.items[i], lines))
            return false;
    for (size_t i = 0; i < pool->follow_redirects.count; i++) {
        struct destination list[2];
        size_t count = destinations_of(&pool->follow_redirects.items[i], list);
        for (size_t j = 0; j < count; j++)
            if (!had_destination(proposal->stored, list[j]) &&
                !had_destination(proposal->approved, list[j]) &&
                !is_allowed(proposal, list[j], lines))
                return refuse_destination(proposal, "follow_redirects", list[j]);
    }
    return true;
}

/* Either name may be a wildcard. */
static bool overlaps(const struct origin_network *line, struct destination destination)
{
    if (line->port && line->port != destination.port)
        return false;
    char *plain = span_copy(host_name_without_dot(span_of(destination.host)));
    bool does = pattern_matches(line->name, span_of(plain), CASE_IGNORED) ||
                pattern_matches(plain, span_of(line->name), CASE_IGNORED);
    free(plain);
    return does;
}

static bool limits_pool(const struct origin_network *line, const struct origin_pool *pool)
{
    for (size_t i = 0; i < pool->origins.count; i++) {
        const struct server_url *server = &pool->origins.items[i].server;
        if (overlaps(line, (struct destination){server->host, server->port}))
            return true;
    }
    for (size_t i = 0; i < pool->follow_redirects.count; i++) {
        struct destination followed[2];
        for (size_t n = destinations_of(&pool->follow_redirects.items[i], followed); n-- > 0;)
            if (overlaps(line, followed[n]))
                return true;
    }
    return false;
}

static bool limits_site(const struct origin_network *line, const struct site *site)
{
    for (size_t i = 0; site_pool(site, i); i++)
        if (limits_pool(line, site_pool(site, i)))
            return true;
    return false;
}

/*
 * A name that the site has had brings its limits along. A line that limited nothing is one that an
 * admin has written ahead, and stays too.
 */
static void keep_lines(const struct site *wanted, const struct site *earlier, json_t *lines)
{
    const json_t *texts = json_object_get(earlier->definition, "origin_networks");
    for (size_t i = 0; i < earlier->origin_networks.count; i++) {
        const struct origin_network *line = &earlier->origin_networks.items[i];
        if (limits_site(line, wanted) || !limits_site(line, earlier))
            add_line(lines, json_string_value(json_array_get(texts, i)));
    }
}

static size_t count_followed(const struct site *site)
{
    size_t count = 0;
    for (size_t i = 0; site_pool(site, i); i++)
        count += site_pool(site, i)->follow_redirects.count;
    return count;
}

bool proposal_blame_pool(const struct proposal *proposal, const struct origin_pool *pool)
{
    if (pool->name)
        error_prefix(&proposal->fault->error, "pools: %s", pool->name);
    return false;
}

bool proposal_check_origins(const struct proposal *proposal, json_t *lines)
{
    const struct site *wanted = proposal->wanted;
    if (count_followed(wanted) > MAX(MOST_FOLLOWED, count_followed(proposal->stored)))
        return REFUSE(proposal->fault, FAULT_FORBIDDEN,
                      "follow_redirects: only an admin can give a site more than %d",
                      MOST_FOLLOWED);
    keep_lines(wanted, proposal->stored, lines);
    keep_lines(wanted, proposal->approved, lines);
    for (size_t i = 0; site_pool(wanted, i); i++)
        if (!check_pool(proposal, site_pool(wanted, i), lines))
            return proposal_blame_pool(proposal, site_pool(wanted, i));
    return true;
}
