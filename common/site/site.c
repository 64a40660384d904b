#include "common/site/site.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/site/site_schema.h"

static bool check_name(const struct site *site, const json_t *name, struct error *error)
{
    return !name ||
           (json_is_string(name) &&
            span_equal((struct span){json_string_value(name), json_string_length(name)},
                       span_of(site->name))) ||
           FAIL(error, "name: must be \"%s\", or left out", site->name);
}

static const char *prefix_of(const json_t *path)
{
    return json_string_value(json_object_get(path, "prefix"));
}

static bool check_path(const json_t *paths, size_t index, struct error *error)
{
    const json_t *path = json_array_get(paths, index);
    struct site trial = {0};
    bool valid = (json_is_object(path) || FAIL(error, "must be an object with a \"prefix\"")) &&
                 site_schema_read(&trial, path, SITE_KEYS_OF_PATH, error);
    site_free(&trial);
    for (size_t i = 0; valid && i < index; i++)
        if (strcmp(prefix_of(path), prefix_of(json_array_get(paths, i))) == 0)
            valid = FAIL(error, "prefix: \"%s\" is there twice", prefix_of(path));
    if (!valid)
        error_prefix(error, "paths[%zu]", index);
    return valid;
}

static int longest_prefix_first(const void *left, const void *right)
{
    size_t a = strlen(prefix_of(*(json_t *const *)left));
    size_t b = strlen(prefix_of(*(json_t *const *)right));
    return (a < b) - (a > b);
}

/* A path inherits from the shorter prefixes that cover it, and last from the site. */
static struct rule inherit(const json_t *definition, json_t *const *sorted, size_t count)
{
    json_t *merged = json_object();
    for (size_t i = 0; i < count; i++)
        if (span_starts_with(span_of(prefix_of(sorted[0])), span_of(prefix_of(sorted[i]))))
            json_object_update_missing(merged, sorted[i]);
    site_schema_inherit(merged, definition);
    struct site holder = {0};
    struct error unused; /* each key has been checked */
    site_schema_read(&holder, merged, SITE_KEYS_OF_PATH, &unused);
    json_decref(merged);
    return holder.rule;
}

static bool read_paths(struct site *site, const json_t *definition, struct error *error)
{
    const json_t *paths = json_object_get(definition, "paths");
    size_t count = json_array_size(paths);
    if (paths && (!json_is_array(paths) || count > SITE_MAX_PATHS))
        return FAIL(error, "paths: must be a list of up to %d objects", SITE_MAX_PATHS);
    json_t *sorted[SITE_MAX_PATHS];
    for (size_t i = 0; i < count; i++) {
        if (!check_path(paths, i, error))
            return false;
        sorted[i] = json_array_get(paths, i);
    }
    qsort(sorted, count, sizeof(json_t *), longest_prefix_first);
    site->path_rules = memory_zeroed(count + 1, sizeof *site->path_rules);
    for (size_t i = 0; i < count; i++)
        site->path_rules[site->path_count++] = inherit(definition, sorted + i, count - i);
    return true;
}

static bool check_fleet_keys(struct site *site, struct error *error)
{
    site->is_strong = strcmp(site->consistency, "strong") == 0;
    for (size_t i = 0; site->routing_host && i < site->host_count; i++)
        if (strcmp(site->hosts[i], site->routing_host) == 0)
            return FAIL(error, "routing_host: only redirects, so it cannot be among the hosts too");
    return site->cooperate || !site->shield ||
           FAIL(error, "shield: is a way to cooperate, so \"cooperate\" cannot be off");
}

bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error)
{
    *site = (struct site){.name = memory_copy_text(name)};
    bool valid = (json_is_object(definition) ||
                  FAIL(error, "a site must be an object with \"hosts\" and \"origins\"")) &&
                 check_name(site, json_object_get(definition, "name"), error) &&
                 site_schema_read(site, definition, SITE_KEYS_OF_SITE, error) &&
                 check_fleet_keys(site, error) && read_paths(site, definition, error);
    if (valid)
        site->definition = json_deep_copy(definition);
    else
        site_free(site);
    return valid;
}

/* Other keys stay absent unless they were given, so that older surrogates can read the site. */
json_t *site_to_json(const struct site *site)
{
    json_t *hosts = json_array();
    for (size_t i = 0; i < site->host_count; i++)
        json_array_append_new(hosts, json_string(site->hosts[i]));
    json_t *origins = json_array();
    for (size_t i = 0; i < site->origin_count; i++)
        json_array_append_new(origins, json_string(site->origins[i].text));
    json_t *definition =
        json_pack("{ss so so sb ss ss}", "name", site->name, "hosts", hosts, "origins", origins,
                  "preserve_host", site->preserve_host, "default_ttl",
                  units_format_time(site->rule.default_ttl).text, "probe_path", site->probe_path);
    json_object_update_missing_new(definition, json_deep_copy(site->definition));
    return definition;
}

static void hide_keys(json_t *holder)
{
    json_t *keys = json_object_get(holder, "signing_keys");
    for (size_t i = 0; i < json_array_size(keys); i++)
        json_array_set_new(keys, i, json_string(SITE_HIDDEN_SECRET));
}

void site_hide_secrets(json_t *definition)
{
    hide_keys(definition);
    const json_t *paths = json_object_get(definition, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        hide_keys(json_array_get(paths, i));
}

static void restore_keys(json_t *holder, const json_t *stored)
{
    const json_t *keys = json_object_get(holder, "signing_keys");
    json_t *stored_keys = json_object_get(stored, "signing_keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const char *key = json_string_value(json_array_get(keys, i));
        if (!key || strcmp(key, SITE_HIDDEN_SECRET) != 0)
            return;
    }
    if (json_array_size(keys) && json_array_size(stored_keys))
        json_object_set(holder, "signing_keys", stored_keys);
}

void site_restore_secrets(json_t *definition, const json_t *stored)
{
    restore_keys(definition, stored);
    const json_t *paths = json_object_get(definition, "paths");
    const json_t *stored_paths = json_object_get(stored, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        for (size_t j = 0; j < json_array_size(stored_paths); j++)
            if (json_equal(json_object_get(json_array_get(paths, i), "prefix"),
                           json_object_get(json_array_get(stored_paths, j), "prefix")))
                restore_keys(json_array_get(paths, i), json_array_get(stored_paths, j));
}

bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error)
{
    return site_schema_add(definition, SITE_KEYS_OF_SITE, key, value, error);
}

bool site_add_path_setting(json_t *path, const char *key, const char *value, struct error *error)
{
    return site_schema_add(path, SITE_KEYS_OF_PATH, key, value, error);
}

static const struct rule *match(const struct site *site, struct span path)
{
    for (size_t i = 0; i < site->path_count; i++)
        if (span_starts_with(path, span_of(site->path_rules[i].prefix)))
            return &site->path_rules[i];
    return &site->rule;
}

const struct rule *site_rule(const struct site *site, struct span target)
{
    if (site->path_count == 0)
        return &site->rule;
    struct buffer path = {0};
    rule_decode_path(span_cut(&target, '?'), RULE_LOOSELY, &path);
    rule_resolve_dots(&path);
    const struct rule *rule = match(site, buffer_span(&path));
    buffer_free(&path);
    return rule;
}

/* Without dot segments, every origin's reading lies between the strictest and the loosest. */
bool site_rule_is_in_doubt(const struct site *site, struct span target, const struct rule *rule)
{
    if (site->path_count == 0)
        return false;
    struct span typed = span_cut(&target, '?');
    struct buffer strict = {0};
    struct buffer loose = {0};
    rule_decode_path(typed, RULE_STRICTLY, &strict);
    rule_decode_path(typed, RULE_LOOSELY, &loose);
    bool is_in_doubt = match(site, buffer_span(&strict)) != rule || rule_resolve_dots(&loose);
    buffer_free(&strict);
    buffer_free(&loose);
    return is_in_doubt;
}

bool site_has_signed_paths(const struct site *site)
{
    bool has = site->rule.signing_keys.count > 0;
    for (size_t i = 0; !has && i < site->path_count; i++)
        has = site->path_rules[i].signing_keys.count > 0;
    return has;
}

const char *site_claim(const struct site *site, size_t index)
{
    if (index == site->host_count)
        return site->routing_host;
    return index < site->host_count ? site->hosts[index] : NULL;
}

void site_free(struct site *site)
{
    for (size_t i = 0; i < site->host_count; i++)
        free(site->hosts[i]);
    for (size_t i = 0; i < site->path_count; i++)
        rule_free(&site->path_rules[i]);
    rule_free(&site->rule);
    json_decref(site->definition);
    free(site->path_rules);
    free(site->hosts);
    free(site->origins);
    free(site->probe_path);
    free(site->consistency);
    free(site->routing_host);
    free(site->name);
    *site = (struct site){0};
}
