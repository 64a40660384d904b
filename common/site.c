#include "common/site.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/key.h"
#include "common/memory.h"
#include "common/settings.h"
#include "common/spelling.h"
#include "common/units.h"

static bool is_text(const json_t *value)
{
    return json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value);
}

static bool check_list(const json_t *list, size_t most, struct error *error)
{
    size_t count = json_array_size(list);
    bool valid = count > 0 && count <= most;
    for (size_t i = 0; valid && i < count; i++)
        valid = is_text(json_array_get(list, i));
    return valid || FAIL(error, "must be a list of 1 to %zu strings", most);
}

static bool is_host(const char *host)
{
    size_t length = strlen(host);
    if (length > 2 && host[0] == '[' && host[length - 1] == ']')
        return strspn(host + 1, "0123456789abcdef:.") == length - 2;
    return strcmp(host, "*") == 0 ||
           (length > 0 && length < 254 && host[length - 1] != '.' &&
            strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == length);
}

static bool read_hosts(struct site *site, const json_t *list, struct error *error)
{
    if (!check_list(list, SITE_MAX_HOSTS, error))
        return false;
    site->hosts = memory_zeroed(json_array_size(list), sizeof *site->hosts);
    for (size_t i = 0; i < json_array_size(list); i++) {
        char *host = memory_copy_text(json_string_value(json_array_get(list, i)));
        site->hosts[site->host_count++] = host;
        for (char *c = host; *c; c++)
            *c = ascii_lower(*c);
        if (!is_host(host))
            return FAIL(error, "\"%s\" is not a host name; leave out the scheme and port", host);
    }
    return true;
}

static bool read_origins(struct site *site, const json_t *list, struct error *error)
{
    if (!check_list(list, SITE_MAX_ORIGINS, error))
        return false;
    site->origin_count = json_array_size(list);
    site->origins = memory_zeroed(site->origin_count, sizeof *site->origins);
    for (size_t i = 0; i < site->origin_count; i++)
        if (!server_url_parse(json_string_value(json_array_get(list, i)), &site->origins[i], error))
            return false;
    return true;
}

static bool read_preserve_host(struct site *site, const json_t *value, struct error *error)
{
    site->preserve_host = json_is_true(value);
    return json_is_boolean(value) || FAIL(error, "must be true or false");
}

static bool read_default_ttl(struct site *site, const json_t *value, struct error *error)
{
    if (!is_text(value))
        return FAIL(error, "must be a time in a string, such as \"10m\"");
    return units_parse_time(json_string_value(value), &site->default_ttl, error) &&
           (site->default_ttl <= 3650 * DAY || FAIL(error, "must be 3650d at most"));
}

static bool read_probe_path(struct site *site, const json_t *value, struct error *error)
{
    if (!is_text(value))
        return FAIL(error, "must be a string");
    site->probe_path = memory_copy_text(json_string_value(value));
    return key_check_path(span_of(site->probe_path), error);
}

enum shape {
    SHAPE_LIST,
    SHAPE_BOOLEAN,
    SHAPE_TEXT
};

static const struct site_key {
    const char *name;
    enum shape shape;
    bool required;
    bool (*read)(struct site *site, const json_t *value, struct error *error);
} site_keys[] = {
    {"hosts", SHAPE_LIST, true, read_hosts},
    {"origins", SHAPE_LIST, true, read_origins},
    {"preserve_host", SHAPE_BOOLEAN, false, read_preserve_host},
    {"default_ttl", SHAPE_TEXT, false, read_default_ttl},
    {"probe_path", SHAPE_TEXT, false, read_probe_path},
};

static const struct site_key *find_key(const char *name, struct error *error)
{
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(site_keys); i++) {
        if (strcmp(name, site_keys[i].name) == 0)
            return &site_keys[i];
        spelling_offer(&spelling, site_keys[i].name);
    }
    error_set(error, "not a key of a site; the nearest is \"%s\"", spelling.nearest);
    return NULL;
}

static bool read_field(struct site *site, const char *name, const json_t *value,
                       struct error *error)
{
    if (strcmp(name, "name") == 0)
        return (is_text(value) && strcmp(json_string_value(value), site->name) == 0) ||
               FAIL(error, "must be \"%s\", or left out", site->name);
    const struct site_key *key = find_key(name, error);
    return key && key->read(site, value, error);
}

static bool read_definition(struct site *site, const json_t *definition, struct error *error)
{
    if (!json_is_object(definition))
        return FAIL(error, "a site must be an object with \"hosts\" and \"origins\"");
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)definition, name, value) {
        if (!read_field(site, name, value, error)) {
            error_prefix(error, "%s", name);
            return false;
        }
    }
    for (size_t i = 0; i < COUNT_OF(site_keys); i++)
        if (site_keys[i].required && !json_object_get(definition, site_keys[i].name))
            return FAIL(error, "%s: is missing", site_keys[i].name);
    if (!site->probe_path)
        site->probe_path = memory_copy_text("/");
    return true;
}

bool site_from_json(struct site *site, const char *name, const json_t *definition,
                    struct error *error)
{
    *site = (struct site){.name = memory_copy_text(name)};
    if (read_definition(site, definition, error))
        return true;
    site_free(site);
    return false;
}

json_t *site_to_json(const struct site *site)
{
    json_t *hosts = json_array();
    for (size_t i = 0; i < site->host_count; i++)
        json_array_append_new(hosts, json_string(site->hosts[i]));
    json_t *origins = json_array();
    for (size_t i = 0; i < site->origin_count; i++)
        json_array_append_new(origins, json_string(site->origins[i].text));
    return json_pack("{ss so so sb ss ss}", "name", site->name, "hosts", hosts, "origins", origins,
                     "preserve_host", site->preserve_host, "default_ttl",
                     units_format_time(site->default_ttl).text, "probe_path", site->probe_path);
}

/* A list may be given on one line, on several, or both. */
static json_t *extend_list(const json_t *earlier, const char *text)
{
    json_t *list = earlier ? json_deep_copy(earlier) : json_array();
    for (struct span rest = span_of(text), item; settings_next_item(&rest, &item);)
        json_array_append_new(list, json_stringn_nocheck(item.data, item.length));
    return list;
}

bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error)
{
    const struct site_key *found = find_key(key, error);
    if (!found)
        return false;
    const json_t *earlier = json_object_get(definition, key);
    if (earlier && found->shape != SHAPE_LIST)
        return FAIL(error, "is set twice");
    bool truth = false;
    if (found->shape == SHAPE_BOOLEAN && !settings_parse_boolean(value, &truth, error))
        return false;
    json_t *parsed = found->shape == SHAPE_LIST      ? extend_list(earlier, value)
                     : found->shape == SHAPE_BOOLEAN ? json_boolean(truth)
                                                     : json_string(value);
    if (!parsed)
        return FAIL(error, "is not valid UTF-8");
    struct site trial = {0};
    bool valid = found->read(&trial, parsed, error);
    site_free(&trial);
    if (valid)
        json_object_set(definition, key, parsed);
    json_decref(parsed);
    return valid;
}

const char *site_shared_host(const struct site *a, const struct site *b)
{
    for (size_t i = 0; i < a->host_count; i++)
        for (size_t j = 0; j < b->host_count; j++)
            if (strcmp(a->hosts[i], b->hosts[j]) == 0)
                return a->hosts[i];
    return NULL;
}

void site_free(struct site *site)
{
    for (size_t i = 0; i < site->host_count; i++)
        free(site->hosts[i]);
    free(site->hosts);
    free(site->origins);
    free(site->probe_path);
    free(site->name);
    *site = (struct site){0};
}
