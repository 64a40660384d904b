#include "controller/sites/withheld_hosts.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/site.h"

/* A site must have an origin, though no request reaches this one. */
#define NO_ORIGIN "http://withheld.invalid."

static void add_key(json_t *set, const char *start, const char *rest)
{
    char *key = memory_format("%s%s", start, rest);
    json_object_set_new(set, key, json_true());
    free(key);
}

/* A new object whose keys are the sites' hosts. A routing host also stands as a wildcard. */
static json_t *gather_claims(const json_t *sites)
{
    json_t *claims = json_object();
    for (size_t i = 0; i < json_array_size(sites); i++) {
        const json_t *hosts = json_object_get(json_array_get(sites, i), "hosts");
        for (size_t j = 0; j < json_array_size(hosts); j++)
            add_key(claims, "", json_string_value(json_array_get(hosts, j)));
        const char *routing_host = field_text(json_array_get(sites, i), "routing_host");
        if (*routing_host) {
            add_key(claims, "", routing_host);
            add_key(claims, "*.", routing_host);
        }
    }
    return claims;
}

static bool is_covered(const json_t *claims, const char *host)
{
    bool is = json_object_get(claims, "*") != NULL;
    for (const char *dot = strchr(host, '.'); !is && dot; dot = strchr(dot + 1, '.')) {
        char *wildcard = memory_format("*%s", dot);
        is = json_object_get(claims, wildcard) != NULL;
        free(wildcard);
    }
    return is;
}

static void gather_names(const json_t *sites, json_t *names)
{
    for (size_t i = 0; i < json_array_size(sites); i++)
        add_key(names, "", field_text(json_array_get(sites, i), "name"));
}

/*
 * Returns its empty list of hosts. It has a name of its own, so that pushes, purges and peers of
 * the real site do not find it.
 */
static json_t *add_denying_site(json_t *served, const json_t *names, size_t *number)
{
    char name[32];
    do
        snprintf(name, sizeof name, "withheld-%zu", ++*number);
    while (json_object_get(names, name));
    json_t *hosts = json_array();
    json_array_append_new(served, json_pack("{ss so s[s] si}", "name", name, "hosts", hosts,
                                            "origins", NO_ORIGIN, "deny", 421));
    return hosts;
}

void withheld_hosts_deny(json_t *served, const json_t *withheld)
{
    json_t *names = json_object();
    gather_names(served, names);
    gather_names(withheld, names);
    json_t *taken = gather_claims(served);
    json_t *exposed = gather_claims(withheld);
    json_t *hosts = NULL;
    size_t number = 0;
    const char *host;
    json_t *unused;
    json_object_foreach (exposed, host, unused) {
        if (json_object_get(taken, host) || !is_covered(taken, host))
            continue;
        if (!hosts || json_array_size(hosts) == SITE_MAX_HOSTS)
            hosts = add_denying_site(served, names, &number);
        json_array_append_new(hosts, json_string(host));
    }
    json_decref(exposed);
    json_decref(taken);
    json_decref(names);
}
