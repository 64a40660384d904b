#include "common/site/site_keys.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/match/path_readings.h"
#include "common/match/target.h"
#include "common/protocol/fleet.h"
#include "common/site/presets.h"
#include "common/site/rule_values.h"

static bool is_host_name(const char *host)
{
    size_t length = strlen(host);
    return length > 0 && length < 254 && host[length - 1] != '.' &&
           strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789.-_") == length;
}

static bool is_host(const char *host)
{
    size_t length = strlen(host);
    if (length > 2 && host[0] == '[' && host[length - 1] == ']')
        return strspn(host + 1, "0123456789abcdef:.") == length - 2;
    return strcmp(host, "*") == 0 || is_host_name(host + (strncmp(host, "*.", 2) == 0 ? 2 : 0));
}

static bool parse_host(void *place, const char *text, struct error *error)
{
    char *host = *(char **)place = span_copy_lower(span_of(text));
    return is_host(host) || host_name_refuse(host, error);
}

static bool check_consistency(const char *text, struct error *error)
{
    return strcmp(text, "available") == 0 || strcmp(text, "strong") == 0 ||
           FAIL(error, "must be available or strong");
}

static char *respell_routing_host(const char *text)
{
    char *host = host_name_respell(text);
    for (char *c = host; *c; c++)
        *c = ascii_lower(*c);
    return host;
}

static bool check_routing_host(const char *text, struct error *error)
{
    if (strchr(text, '*'))
        return FAIL(error, "\"%s\" is not a host name; it cannot have a wildcard", text);
    return is_host_name(text) || host_name_refuse(text, error);
}

static bool check_preset(const char *text, struct error *error)
{
    static const struct site_key choice = {"", SHAPE_CHOICE, .choices = preset_names};
    json_t *value = json_string(text);
    bool valid = site_schema_read_value(&choice, &(int){0}, value, error);
    json_decref(value);
    return valid;
}

static bool check_pool_name(const char *text, struct error *error)
{
    if (strcmp(text, POOL_DEFAULT) == 0)
        return FAIL(error, "\"" POOL_DEFAULT "\" is the name of the site's own origins");
    return fleet_check_name(text, error);
}

static bool check_prefix(const char *text, struct error *error)
{
    struct buffer plain = {0};
    path_read_loosely(span_of(text), &plain);
    bool is_plain = span_equal(buffer_span(&plain), span_of(text)) && !strpbrk(text, "?*");
    buffer_free(&plain);
    return (text[0] == '/' && is_plain) ||
           FAIL(error,
                "\"%s\" must be the start of a path, such as /static/, with no escape, "
                "wildcard, query or dot segment",
                text);
}

static const struct site_key named_pool = {"",
                                           SHAPE_OBJECT,
                                           .size = sizeof(struct origin_pool),
                                           .required = true,
                                           .keys = origin_pool_keys,
                                           .noun = "a pool"};

#define AT(member) MEMBER(site, member)

const struct site_key site_keys[] = {
    {"name", .shape = SHAPE_TITLE},
    {"hosts", SHAPE_WORDS, AT(hosts), .required = true, .least = 1, .most = SITE_MAX_HOSTS,
     .respell = host_name_respell, .parse = parse_host, .release = rule_free_text},
    {"", SHAPE_INLINE, AT(pool), .keys = origin_pool_keys},
    {"pools", SHAPE_MAP, AT(pools), .most = SITE_MAX_POOLS, .keys = &named_pool,
     .item_size = sizeof(struct origin_pool), .check = check_pool_name},
    {"origin_networks", SHAPE_LINES, AT(origin_networks), .most = SITE_MAX_ORIGIN_NETWORKS,
     .item_size = sizeof(struct origin_network), .parse = origin_network_parse,
     .release = origin_network_free},
    {"preserve_host", SHAPE_BOOLEAN, AT(preserve_host)},
    {"probe_path", SHAPE_TEXT, AT(probe_path), .fallback = "/", .check = target_check_text},
    {"connect_timeout", SHAPE_TIME, AT(connect_timeout), .fallback = "5s", .least = MILLISECOND},
    {"origin_timeout", SHAPE_TIME, AT(origin_timeout), .least = MILLISECOND},
    {"max_connections", SHAPE_NUMBER, AT(max_connections)},
    {"preset", SHAPE_TEXT, AT(preset), .check = check_preset},
    {"acme", SHAPE_BOOLEAN, AT(acme)},
    {"consistency", SHAPE_TEXT, AT(consistency), .fallback = "available",
     .check = check_consistency},
    {"cooperate", SHAPE_BOOLEAN, AT(cooperate), .fallback = "yes"},
    {"shield", SHAPE_BOOLEAN, AT(shield)},
    {"store_on_miss", SHAPE_BOOLEAN, AT(store_on_miss), .fallback = "yes"},
    {"routing_host", SHAPE_TEXT, AT(routing_host), .respell = respell_routing_host,
     .check = check_routing_host},
    {"paths", .shape = SHAPE_TITLE},
    {"rules", .shape = SHAPE_JSON},
    {"", SHAPE_INLINE, AT(rule), .keys = rule_keys},
    {0},
};

const struct site_key path_keys[] = {
    {"prefix", SHAPE_TEXT, MEMBER(rule, prefix), .required = true, .check = check_prefix},
    {"", SHAPE_INLINE, .keys = rule_keys},
    {0},
};

bool site_add_setting(json_t *definition, const char *key, const char *value, struct error *error)
{
    return site_schema_add(site_keys, "a site", definition, key, value, error);
}

bool site_add_path_setting(json_t *path, const char *key, const char *value, struct error *error)
{
    return site_schema_add(path_keys, "a path", path, key, value, error);
}

bool site_add_rule_setting(json_t *rule, const char *key, const char *value, struct error *error)
{
    return site_schema_add(named_rule_keys, "a rule", rule, key, value, error);
}

bool site_add_pool_setting(json_t *pool, const char *key, const char *value, struct error *error)
{
    return site_schema_add(origin_pool_keys, "a pool", pool, key, value, error);
}
