#include "common/site/site.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/site/presets.h"
#include "common/site/site_keys.h"

static struct rule_scope scope_of(const struct site *site, const char *name)
{
    return (struct rule_scope){site->name, name, site->pools.items,
                               .pool_count = site->pools.count};
}

/* ---- Its own keys ---- */

static bool check_name(const struct site *site, const json_t *name, struct error *error)
{
    return !name ||
           (site_schema_is_text(name) && strcmp(json_string_value(name), site->name) == 0) ||
           FAIL(error, "name: must be \"%s\", or left out", site->name);
}

static bool check_fleet_keys(struct site *site, struct error *error)
{
    site->is_strong = strcmp(site->consistency, "strong") == 0;
    for (size_t i = 0; site->routing_host && i < site->hosts.count; i++)
        if (strcmp(site->hosts.items[i], site->routing_host) == 0)
            return FAIL(error, "routing_host: only redirects, so it cannot be among the hosts too");
    return site->cooperate || !site->shield ||
           FAIL(error, "shield: is a way to cooperate, so \"cooperate\" cannot be off");
}

bool site_host_is_certifiable(const char *host)
{
    return strcmp(host, "*") != 0 && host[0] != '[' && host[strspn(host, "0123456789.")];
}

static bool check_acme(const struct site *site, struct error *error)
{
    for (size_t i = 0; site_claim(site, i); i++)
        if (site_host_is_certifiable(site_claim(site, i)))
            return true;
    return !site->acme ||
           FAIL(error, "acme: needs a host name; \"*\" and addresses get no certificate");
}

static bool read_keys(struct site *site, const json_t *definition, const json_t *preset,
                      struct error *error)
{
    json_t *keys = json_copy((json_t *)definition);
    json_object_update_missing(keys, json_object_get(preset, "defaults"));
    bool valid = site_schema_read(site_keys, "a site", site, keys, error);
    struct rule_scope scope = scope_of(site, "");
    valid = valid && check_fleet_keys(site, error) && check_acme(site, error) &&
            rule_finish(&site->rule, keys, &scope, error);
    json_decref(keys);
    for (size_t i = 0; valid && site_pool(site, i); i++)
        origin_pool_finish((struct origin_pool *)site_pool(site, i));
    return valid;
}

/* ---- Paths ---- */

static bool read_path(struct site *site, const json_t *definition, struct error *error)
{
    struct rule *path = &site->path_keys[site->path_count++];
    if (!json_is_object(definition))
        return FAIL(error, "must be an object with a \"prefix\"");
    if (!site_schema_read(path_keys, "a path", path, definition, error))
        return false;
    for (const struct rule *earlier = site->path_keys; earlier < path; earlier++)
        if (strcmp(earlier->prefix, path->prefix) == 0)
            return FAIL(error, "prefix: \"%s\" is there twice", path->prefix);
    struct rule_scope scope = scope_of(site, path->prefix);
    return rule_finish(path, definition, &scope, error);
}

static int longest_prefix_first(const void *left, const void *right)
{
    size_t a = strlen(((const struct rule *)left)->prefix);
    size_t b = strlen(((const struct rule *)right)->prefix);
    return (a < b) - (a > b);
}

/* A path inherits from the shorter prefixes that cover it, and last from the site. */
static struct rule inherit(const struct site *site, size_t index)
{
    struct rule rule = site->rule;
    for (size_t i = site->path_count; i-- > index;)
        if (span_starts_with(span_of(site->path_keys[index].prefix),
                             span_of(site->path_keys[i].prefix)))
            rule_inherit(&rule, &site->path_keys[i]);
    return rule;
}

static bool read_paths(struct site *site, const json_t *paths, struct error *error)
{
    size_t count = json_array_size(paths);
    if (paths && (!json_is_array(paths) || count > SITE_MAX_PATHS))
        return FAIL(error, "paths: must be a list of up to %d objects", SITE_MAX_PATHS);
    if (!count)
        return true;
    site->path_keys = memory_zeroed(count, sizeof *site->path_keys);
    for (size_t i = 0; i < count; i++) {
        if (!read_path(site, json_array_get(paths, i), error)) {
            error_prefix(error, "paths[%zu]", i);
            return false;
        }
    }
    qsort(site->path_keys, count, sizeof *site->path_keys, longest_prefix_first);
    site->path_rules = memory_zeroed(count, sizeof *site->path_rules);
    for (size_t i = 0; i < count; i++)
        site->path_rules[i] = inherit(site, i);
    return true;
}

/* ---- Rules ---- */

static bool check_against_earlier(const struct site *site, const struct named_rule *rule,
                                  struct error *error)
{
    size_t filters = 0;
    for (const struct named_rule *other = site->rules; other <= rule; other++) {
        if (other < rule && strcmp(other->name, rule->name) == 0)
            return FAIL(error, "name: another rule has it too");
        filters += other->is_conditional &&
                   (other->keys.query_include.count || other->keys.query_exclude.count);
    }
    /* A purge must try each of their combinations. */
    return filters <= SITE_MAX_CONDITIONAL_KEYS ||
           FAIL(error, "only %d rules may set query_include or query_exclude by more than the path",
                SITE_MAX_CONDITIONAL_KEYS);
}

static bool read_rule(struct site *site, const json_t *definition, size_t index,
                      struct error *error)
{
    struct named_rule *rule = &site->rules[site->rule_count++];
    char *place = memory_format("rules[%zu]", index);
    bool valid = named_rule_read(rule, definition, scope_of(site, place), error) &&
                 check_against_earlier(site, rule, error);
    const char *name = json_string_value(json_object_get(definition, "name"));
    if (valid)
        site->rule_filters[site->rule_count - 1] = named_rule_filter(rule);
    else if (name)
        error_prefix(error, "%s \"%.*s\"", place, (int)strcspn(name, "\r\n"), name);
    else
        error_prefix(error, "%s", place);
    free(place);
    return valid;
}

static bool read_rules(struct site *site, const json_t *first, const json_t *own,
                       struct error *error)
{
    if (own && (!json_is_array(own) || json_array_size(own) > SITE_MAX_RULES))
        return FAIL(error, "rules: must be a list of up to %d objects", SITE_MAX_RULES);
    assert(json_array_size(first) <= SITE_MAX_PRESET_RULES);
    size_t count = json_array_size(first) + json_array_size(own);
    if (!count)
        return true;
    site->rules = memory_zeroed(count, sizeof *site->rules);
    site->rule_filters = memory_zeroed(count, sizeof *site->rule_filters);
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(first); i++)
        valid = read_rule(site, json_array_get(first, i), i, error);
    for (size_t i = 0; valid && i < json_array_size(own); i++)
        valid = read_rule(site, json_array_get(own, i), i, error);
    return valid;
}

/* ---- The whole ---- */

static void note_keys(struct site *site, const struct rule *keys, bool is_by_path)
{
    unsigned traits = rule_traits(keys);
    site->needs_planning |= (traits & TRAIT_FETCH) != 0;
    site->guards_paths |= is_by_path && (traits & TRAIT_ANSWER || rule_restricts(keys) ||
                                         (traits & TRAIT_ACCESS && rule_restricts(&site->rule)));
    site->has_signed_paths |= keys->signing_keys.count > 0;
    site->compresses_uncached |= keys->compress_uncached;
    site->uses_country |= keys->cache_key.country || rule_variables(keys) & VARIABLE_COUNTRY;
}

static void summarise(struct site *site)
{
    site->needs_planning = site->rule_count || site->pool.variant_hash || site->pool.has_paths;
    note_keys(site, &site->rule, false);
    for (size_t i = 0; i < site->path_count; i++)
        note_keys(site, &site->path_keys[i], true);
    for (const struct named_rule *rule = site->rules; rule && rule < site->rules + site->rule_count;
         rule++) {
        bool is_by_path =
            condition_reads_path(&rule->condition) || condition_reads_path(&rule->exception);
        note_keys(site, &rule->keys, is_by_path);
        site->guards_paths |= is_by_path && rule->traits & TRAIT_ACCESS;
        site->uses_country |= rule->condition.countries.count || rule->exception.countries.count;
    }
    site->guards_paths |= site->has_signed_paths && site->path_count;
}

/* A copy of a list of paths or rules, with the preset's keys in those that choose another pool. */
static json_t *complete(const json_t *list, const json_t *preset)
{
    json_t *keys = json_object_get(preset, "other_pools");
    json_t *copy = keys ? json_deep_copy(list) : json_incref((json_t *)list);
    for (size_t i = 0; keys && i < json_array_size(copy); i++) {
        json_t *item = json_array_get(copy, i);
        const char *pool = json_string_value(json_object_get(item, "pool"));
        if (pool && strcmp(pool, POOL_DEFAULT) != 0)
            json_object_update_missing(item, keys);
    }
    return copy;
}

static json_t *copy_respelt(const json_t *definition)
{
    json_t *copy = json_deep_copy(definition);
    site_schema_respell(site_keys, copy);
    const json_t *paths = json_object_get(copy, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        site_schema_respell(path_keys, json_array_get(paths, i));
    const json_t *rules = json_object_get(copy, "rules");
    for (size_t i = 0; i < json_array_size(rules); i++)
        site_schema_respell(named_rule_keys, json_array_get(rules, i));
    return copy;
}

bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error)
{
    *site = (struct site){.name = memory_copy_text(name)};
    const char *preset_name = json_string_value(json_object_get(definition, "preset"));
    json_t *preset = preset_name ? preset_definition(preset_name) : NULL;
    json_t *paths = complete(json_object_get(definition, "paths"), preset);
    json_t *rules = complete(json_object_get(definition, "rules"), preset);
    bool valid = (json_is_object(definition) ||
                  FAIL(error, "a site must be an object with \"hosts\" and \"origins\"")) &&
                 check_name(site, json_object_get(definition, "name"), error) &&
                 read_keys(site, definition, preset, error) && read_paths(site, paths, error) &&
                 read_rules(site, json_object_get(preset, "rules"), rules, error);
    json_decref(paths);
    json_decref(rules);
    json_decref(preset);
    if (!valid) {
        site_free(site);
        return false;
    }
    summarise(site);
    site->definition = copy_respelt(definition);
    return true;
}

/* Other keys stay absent unless they were given, so that older surrogates can read the site. */
json_t *site_to_json(const struct site *site)
{
    json_t *hosts = json_array();
    for (size_t i = 0; i < site->hosts.count; i++)
        json_array_append_new(hosts, json_string(site->hosts.items[i]));
    json_t *origins = json_array();
    for (size_t i = 0; i < site->pool.origins.count; i++) {
        char *url = origin_url(&site->pool.origins.items[i]);
        json_array_append_new(origins, json_string(url));
        free(url);
    }
    json_t *definition =
        json_pack("{ss so so sb ss ss}", "name", site->name, "hosts", hosts, "origins", origins,
                  "preserve_host", site->preserve_host, "default_ttl",
                  units_format_time(site->rule.default_ttl).text, "probe_path", site->probe_path);
    json_object_update_missing_new(definition, json_deep_copy(site->definition));
    return definition;
}

json_t *site_without_implied(const json_t *stored)
{
    const char *preset_name = json_string_value(json_object_get(stored, "preset"));
    json_t *preset = preset_name ? preset_definition(preset_name) : NULL;
    json_t *implied = json_pack("{sb ss ss}", "preserve_host", false, "default_ttl",
                                units_format_time(0).text, "probe_path", "/");
    json_object_update_existing(implied, json_object_get(preset, "defaults"));
    json_t *chosen = json_copy((json_t *)stored);
    const char *key;
    json_t *value;
    json_object_foreach (implied, key, value)
        if (json_equal(value, json_object_get(chosen, key)))
            json_object_del(chosen, key);
    json_decref(implied);
    json_decref(preset);
    return chosen;
}

const struct origin_pool *site_pool(const struct site *site, size_t index)
{
    return index == 0                   ? &site->pool
           : index <= site->pools.count ? &site->pools.items[index - 1]
                                        : NULL;
}

bool site_has_host(const struct site *site, struct span host)
{
    for (size_t i = 0; i < site->hosts.count; i++)
        if (strcmp(site->hosts.items[i], "*") != 0 &&
            pattern_matches(site->hosts.items[i], host, CASE_IGNORED))
            return true;
    return false;
}

const char *site_claim(const struct site *site, size_t index)
{
    if (index == site->hosts.count)
        return site->routing_host;
    return index < site->hosts.count ? site->hosts.items[index] : NULL;
}

void site_free(struct site *site)
{
    for (size_t i = 0; i < site->path_count; i++)
        site_schema_free(path_keys, &site->path_keys[i]);
    for (size_t i = 0; i < site->rule_count; i++)
        named_rule_free(&site->rules[i]);
    site_schema_free(site_keys, site);
    json_decref(site->definition);
    free(site->path_keys);
    free(site->path_rules);
    free(site->rules);
    free(site->rule_filters);
    free(site->name);
    *site = (struct site){0};
}
