#include "controller/sites/older_sites.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/address.h"
#include "common/base/json_fields.h"
#include "common/protocol/fleet.h"
#include "controller/sites/withheld_hosts.h"

/* Each format has its own, so that a surrogate that is upgraded to the next gets a new state. */
static const char *version_ending(int64_t format)
{
    static const char *const endings[FLEET_SITE_FORMAT] = {"-older", "-older", "-format2",
                                                           "-format3", "-format4"};
    assert(format < FLEET_SITE_FORMAT);
    return endings[MAX(format, 0)];
}

/* It follows that ending if the state lacks a site. */
#define INCOMPLETE "-incomplete"

/* Each name has a space on either side. */
static const char known_keys[] =
    " name hosts origins preserve_host probe_path connect_timeout origin_timeout max_connections"
    " consistency cooperate shield store_on_miss routing_host paths prefix default_ttl force_ttl"
    " stale_if_unreachable bypass bypass_cookies query_include query_exclude add_headers"
    " redirect_https signing_keys compress slices ";
static const char tuning_keys[] = " balance health_path status_ttl stale_if_error error_pages push"
                                  " stale_while_revalidate ignore_client_no_cache acme"
                                  " compress_uncached ";

static bool is_among(const char *key, const char *keys)
{
    size_t length = strlen(key);
    for (const char *at = strstr(keys, key); length && at; at = strstr(at + 1, key))
        if (at[-1] == ' ' && at[length] == ' ')
            return true;
    return false;
}

/* A copy without the keys for tuning. NULL if it has another new key that says anything. */
static json_t *keep_known(json_t *object)
{
    json_t *copy = json_object();
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        bool is_list = strcmp(key, "rules") == 0 || strcmp(key, "pools") == 0 ||
                       strcmp(key, "origin_networks") == 0;
        if (is_among(key, known_keys)) {
            json_object_set(copy, key, value);
        } else if (!is_among(key, tuning_keys) &&
                   !(is_list && json_array_size(value) + json_object_size(value) == 0)) {
            json_decref(copy);
            return NULL;
        }
    }
    return copy;
}

static bool has_plain_origins(const json_t *site)
{
    const json_t *origins = json_object_get(site, "origins");
    for (size_t i = 0; i < json_array_size(origins); i++)
        if (!server_url_parse(json_string_value(json_array_get(origins, i)),
                              &(struct server_url){0}, &(struct error){0}))
            return false;
    return true;
}

static bool drop_wildcards(json_t *site)
{
    const json_t *given = json_object_get(site, "hosts");
    json_t *hosts = json_array();
    for (size_t i = 0; i < json_array_size(given); i++)
        if (strncmp(json_string_value(json_array_get(given, i)), "*.", 2) != 0)
            json_array_append(hosts, json_array_get(given, i));
    json_object_set_new(site, "hosts", hosts);
    return json_array_size(hosts) > 0;
}

static bool keep_known_paths(json_t *site)
{
    const json_t *given = json_object_get(site, "paths");
    if (!given)
        return true;
    json_t *paths = json_array();
    for (size_t i = 0; i < json_array_size(given); i++)
        json_array_append_new(paths, keep_known(json_array_get(given, i)));
    bool are_all = json_array_size(paths) == json_array_size(given);
    json_object_set_new(site, "paths", paths);
    return are_all;
}

/*
 * A rule without an action is refused. Nor can it be left out: unnamed rules go by their place,
 * which is part of the variants that peers share. So it becomes one that never applies.
 */
static void drop_from_rule(json_t *rule, const char *key)
{
    if (json_object_del(rule, key) != 0)
        return;
    size_t others = (size_t) !!json_object_get(rule, "name") + !!json_object_get(rule, "if") +
                    !!json_object_get(rule, "unless");
    if (json_object_size(rule) == others)
        json_object_update_new(rule, json_pack("{s{s[s]} s{s[s]} sb}", "if", "method", "GET",
                                               "unless", "method", "GET", "compress", true));
}

/* A copy without that key, in itself, its paths and its rules. */
static json_t *without_rule_key(json_t *given, const char *key)
{
    json_t *site = json_copy(given);
    json_object_del(site, key);
    json_t *paths = json_deep_copy(json_object_get(site, "paths"));
    for (size_t i = 0; i < json_array_size(paths); i++)
        json_object_del(json_array_get(paths, i), key);
    json_t *rules = json_deep_copy(json_object_get(site, "rules"));
    for (size_t i = 0; i < json_array_size(rules); i++)
        drop_from_rule(json_array_get(rules, i), key);
    json_object_update_new(site, json_pack("{so* so*}", "paths", paths, "rules", rules));
    return site;
}

/* NULL if it cannot be served in that format. */
static json_t *adapt_site(json_t *given, int64_t format)
{
    if (format < 4 && json_array_size(json_object_get(given, "origin_networks")))
        return NULL;
    json_t *site = format < 2 ? keep_known(given) : without_rule_key(given, "compress_uncached");
    if (format < 4)
        json_object_del(site, "origin_networks");
    if (format < 3)
        json_object_del(site, "acme");
    if (format >= 2 ||
        (site && has_plain_origins(site) && drop_wildcards(site) && keep_known_paths(site)))
        return site;
    json_decref(site);
    return NULL;
}

void older_sites_adapt(json_t *state, int64_t format)
{
    const json_t *given = json_object_get(state, "sites");
    json_t *sites = json_array();
    json_t *withheld = json_array();
    for (size_t i = 0; i < json_array_size(given); i++) {
        json_t *site = adapt_site(json_array_get(given, i), format);
        if (site)
            json_array_append_new(sites, site);
        else
            json_array_append(withheld, json_array_get(given, i));
    }
    if (!json_equal(sites, given)) {
        bool lacks_some = format >= 2 && json_array_size(withheld) > 0;
        if (lacks_some)
            withheld_hosts_deny(sites, withheld);
        json_object_set(state, "sites", sites);
        json_object_set_new(state, "version",
                            json_sprintf("%s%s%s", field_text(state, "version"),
                                         version_ending(format), lacks_some ? INCOMPLETE : ""));
    }
    json_decref(withheld);
    json_decref(sites);
}

static const char *find_ending(const char *version, int64_t format)
{
    return format < FLEET_SITE_FORMAT ? strstr(version, version_ending(format)) : NULL;
}

char *older_sites_base_version(const char *version, int64_t format)
{
    const char *ending = find_ending(version, format);
    return span_copy((struct span){version, ending ? (size_t)(ending - version) : strlen(version)});
}

void older_sites_note(struct fleet *fleet, const char *surrogate, const char *version,
                      int64_t format)
{
    const char *ending = find_ending(version, format);
    pthread_mutex_lock(&fleet->lock);
    if (ending && (format < 2 || strstr(ending, INCOMPLETE)))
        json_object_set_new(fleet->with_older_sites, surrogate, json_true());
    else
        json_object_del(fleet->with_older_sites, surrogate);
    pthread_mutex_unlock(&fleet->lock);
}

bool older_sites_are_on(struct fleet *fleet, const char *surrogate)
{
    pthread_mutex_lock(&fleet->lock);
    bool are = json_object_get(fleet->with_older_sites, surrogate) != NULL;
    pthread_mutex_unlock(&fleet->lock);
    return are;
}
