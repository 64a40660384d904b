#include "common/site/site_schema.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/config/settings.h"
#include "common/site/key.h"

enum {
    MAX_WORDS = 64,
    MAX_WORD_LENGTH = 4096,
    SHORTEST_SIGNING_KEY = 16,
    OF_SITE = SITE_KEYS_OF_SITE,
    OF_RULE = SITE_KEYS_OF_SITE | SITE_KEYS_OF_PATH,
};

enum shape {
    SHAPE_BOOLEAN, /* bool */
    SHAPE_NUMBER,  /* int64_t, from 1 */
    SHAPE_TIME,    /* int64_t, from `least` */
    SHAPE_TEXT,    /* char * */
    SHAPE_WORDS,   /* struct words; in a file, commas or spaces part them */
    SHAPE_LINES,   /* struct words; in a file, each has a line of its own */
    SHAPE_OWN,     /* a list of words that `read` takes */
    SHAPE_ELSEWHERE,
};

struct site_key {
    const char *name;
    unsigned scope;
    enum shape shape;
    size_t offset;
    const char *fallback; /* as a file would give it */
    bool required;
    int64_t least;
    bool (*check)(const char *text,
                  struct error *error); /* of a text, or each of a list; optional */
    bool (*read)(struct site *site, const json_t *list, struct error *error);
};

static bool is_text(const json_t *value)
{
    return json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value);
}

static bool check_list(const json_t *list, size_t least, size_t most, struct error *error)
{
    size_t count = json_array_size(list);
    bool valid = json_is_array(list) && count >= least && count <= most;
    for (size_t i = 0; valid && i < count; i++)
        valid = is_text(json_array_get(list, i));
    return valid || FAIL(error, "must be a list of %zu to %zu strings", least, most);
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
    if (!check_list(list, 1, SITE_MAX_HOSTS, error))
        return false;
    site->hosts = memory_zeroed(json_array_size(list), sizeof *site->hosts);
    for (size_t i = 0; i < json_array_size(list); i++) {
        char *host = memory_copy_text(json_string_value(json_array_get(list, i)));
        site->hosts[site->host_count++] = host;
        for (char *c = host; *c; c++)
            *c = ascii_lower(*c);
        if (!is_host(host))
            return FAIL(error,
                        "\"%s\" is not a host name; write it in ASCII, with no scheme or port",
                        host);
    }
    return true;
}

static bool read_origins(struct site *site, const json_t *list, struct error *error)
{
    if (!check_list(list, 1, SITE_MAX_ORIGINS, error))
        return false;
    site->origin_count = json_array_size(list);
    site->origins = memory_zeroed(site->origin_count, sizeof *site->origins);
    for (size_t i = 0; i < site->origin_count; i++)
        if (!server_url_parse(json_string_value(json_array_get(list, i)), &site->origins[i], error))
            return false;
    return true;
}

static bool check_probe_path(const char *text, struct error *error)
{
    return key_check_path(span_of(text), error);
}

static bool check_consistency(const char *text, struct error *error)
{
    return strcmp(text, "available") == 0 || strcmp(text, "strong") == 0 ||
           FAIL(error, "must be available or strong");
}

static bool check_routing_host(const char *text, struct error *error)
{
    return (is_host(text) && text[0] != '*' && text[0] != '[') ||
           FAIL(error, "\"%s\" is not a host name; write it in lower case, with no scheme or port",
                text);
}

static bool check_prefix(const char *text, struct error *error)
{
    struct buffer plain = {0};
    rule_decode_path(span_of(text), RULE_LOOSELY, &plain);
    rule_resolve_dots(&plain);
    bool is_plain = span_equal(buffer_span(&plain), span_of(text)) && !strpbrk(text, "?*");
    buffer_free(&plain);
    return (text[0] == '/' && is_plain) ||
           FAIL(error,
                "\"%s\" must be the start of a path, such as /static/, with no escape, "
                "wildcard, query or dot segment",
                text);
}

static bool check_pattern(const char *text, struct error *error)
{
    const char *star = strchr(text, '*');
    return (text[0] && !strpbrk(text, " \t\r\n&;=") && (!star || !star[1])) ||
           FAIL(error, "\"%s\" must be a name, or the start of one followed by *", text);
}

static bool check_signing_key(const char *text, struct error *error)
{
    if (strcmp(text, SITE_HIDDEN_SECRET) == 0)
        return FAIL(error, "the API never shows a key, so give it again in place of \"%s\"", text);
    return strlen(text) >= SHORTEST_SIGNING_KEY ||
           FAIL(error, "a key needs %d characters; \"openssl rand -hex 32\" makes a good one",
                SHORTEST_SIGNING_KEY);
}

static bool check_header(const char *text, struct error *error)
{
    static const char *const framing[] = {
        "connection", "content-encoding", "content-length",    "content-range", "keep-alive",
        "te",         "proxy-connection", "transfer-encoding", "trailer",       "upgrade",
    };
    struct span name = {text, strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                           "0123456789!#$%&'*+-.^_`|~")};
    bool valid = name.length > 0 && text[name.length] == ':';
    for (const char *c = text; *c; c++)
        valid = valid && (unsigned char)*c >= ' ' && *c != 0x7f;
    if (!valid)
        return FAIL(error, "each must read \"Name: value\", on one line");
    for (size_t i = 0; i < COUNT_OF(framing); i++)
        if (span_equal_nocase(name, span_of(framing[i])))
            return FAIL(error, "%.*s is the surrogate's to set", SPAN_ARGS(name));
    return true;
}

#define AT(field) .offset = offsetof(struct site, field)

static const struct site_key keys[] = {
    {"name", OF_SITE, .shape = SHAPE_ELSEWHERE},
    {"hosts", OF_SITE, SHAPE_OWN, .required = true, .read = read_hosts},
    {"origins", OF_SITE, SHAPE_OWN, .required = true, .read = read_origins},
    {"preserve_host", OF_SITE, SHAPE_BOOLEAN, AT(preserve_host)},
    {"probe_path", OF_SITE, SHAPE_TEXT, AT(probe_path), "/", .check = check_probe_path},
    {"connect_timeout", OF_SITE, SHAPE_TIME, AT(connect_timeout), "5s", .least = MILLISECOND},
    {"origin_timeout", OF_SITE, SHAPE_TIME, AT(origin_timeout), .least = MILLISECOND},
    {"max_connections", OF_SITE, SHAPE_NUMBER, AT(max_connections)},
    {"consistency", OF_SITE, SHAPE_TEXT, AT(consistency), "available", .check = check_consistency},
    {"cooperate", OF_SITE, SHAPE_BOOLEAN, AT(cooperate), "yes"},
    {"shield", OF_SITE, SHAPE_BOOLEAN, AT(shield)},
    {"store_on_miss", OF_SITE, SHAPE_BOOLEAN, AT(store_on_miss), "yes"},
    {"routing_host", OF_SITE, SHAPE_TEXT, AT(routing_host), .check = check_routing_host},
    {"paths", OF_SITE, .shape = SHAPE_ELSEWHERE},
    {"prefix", SITE_KEYS_OF_PATH, SHAPE_TEXT, AT(rule.prefix), .required = true,
     .check = check_prefix},

    {"default_ttl", OF_RULE, SHAPE_TIME, AT(rule.default_ttl)},
    {"force_ttl", OF_RULE, SHAPE_TIME, AT(rule.force_ttl)},
    {"stale_if_unreachable", OF_RULE, SHAPE_TIME, AT(rule.stale_if_unreachable), "1h"},
    {"bypass", OF_RULE, SHAPE_BOOLEAN, AT(rule.bypass)},
    {"bypass_cookies", OF_RULE, SHAPE_WORDS, AT(rule.bypass_cookies), .check = check_pattern},
    {"query_include", OF_RULE, SHAPE_WORDS, AT(rule.query_include), .check = check_pattern},
    {"query_exclude", OF_RULE, SHAPE_WORDS, AT(rule.query_exclude), .check = check_pattern},
    {"add_headers", OF_RULE, SHAPE_LINES, AT(rule.add_headers), .check = check_header},
    {"redirect_https", OF_RULE, SHAPE_BOOLEAN, AT(rule.redirect_https)},
    {"signing_keys", OF_RULE, SHAPE_LINES, AT(rule.signing_keys), .check = check_signing_key},
    {"compress", OF_RULE, SHAPE_BOOLEAN, AT(rule.compress), "yes"},
    {"slices", OF_RULE, SHAPE_BOOLEAN, AT(rule.slices), "yes"},
};

static const struct site_key *find_key(const char *name, enum site_schema which,
                                       struct error *error)
{
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (strcmp(name, keys[i].name) == 0 && (keys[i].scope & which))
            return &keys[i];
        if (keys[i].scope & which)
            spelling_offer(&spelling, keys[i].name);
    }
    error_set(error, "not a key of a %s; the nearest is \"%s\"",
              which == SITE_KEYS_OF_SITE ? "site" : "path", spelling.nearest);
    return NULL;
}

static bool read_time(const struct site_key *key, const json_t *value, int64_t *time,
                      struct error *error)
{
    if (!is_text(value))
        return FAIL(error, "must be a time in a string, such as \"10m\"");
    return units_parse_time(json_string_value(value), time, error) &&
           (*time <= 3650 * DAY || FAIL(error, "must be 3650d at most")) &&
           (*time >= key->least ||
            FAIL(error, "must be at least %s", units_format_time(key->least).text));
}

static bool read_words(const struct site_key *key, const json_t *list, struct words *words,
                       struct error *error)
{
    if (!check_list(list, 0, MAX_WORDS, error))
        return false;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *text = json_string_value(json_array_get(list, i));
        if (strlen(text) > MAX_WORD_LENGTH)
            return FAIL(error, "each may have %d bytes at most", MAX_WORD_LENGTH);
        if (key->check && !key->check(text, error))
            return false;
        words_add(words, text);
    }
    return true;
}

static bool read_value(const struct site_key *key, const json_t *value, struct site *site,
                       struct error *error)
{
    void *place = (char *)site + key->offset;
    switch (key->shape) {
    case SHAPE_BOOLEAN:
        *(bool *)place = json_is_true(value);
        return json_is_boolean(value) || FAIL(error, "must be true or false");
    case SHAPE_NUMBER:
        *(int64_t *)place = json_integer_value(value);
        return json_integer_value(value) > 0 || FAIL(error, "must be a whole number above 0");
    case SHAPE_TIME:
        return read_time(key, value, place, error);
    case SHAPE_TEXT:
        if (!is_text(value))
            return FAIL(error, "must be a string");
        *(char **)place = memory_copy_text(json_string_value(value));
        return !key->check || key->check(json_string_value(value), error);
    case SHAPE_WORDS:
    case SHAPE_LINES:
        return read_words(key, value, place, error);
    case SHAPE_OWN:
        return key->read(site, value, error);
    default:
        return true;
    }
}

static bool is_list(const struct site_key *key)
{
    return key->shape == SHAPE_WORDS || key->shape == SHAPE_LINES || key->shape == SHAPE_OWN;
}

/* A list may be given on one line, on several, or both. */
static json_t *extend_list(const struct site_key *key, const json_t *earlier, const char *text)
{
    json_t *list = earlier ? json_deep_copy(earlier) : json_array();
    if (key->shape == SHAPE_LINES && text[0])
        json_array_append_new(list, json_string(text));
    struct span item;
    for (struct span rest = span_of(text);
         key->shape != SHAPE_LINES && settings_next_item(&rest, &item);)
        json_array_append_new(list, json_stringn(item.data, item.length));
    return list;
}

/* A file's text as the JSON that the API would have been given; NULL on failure. */
static json_t *parse_text(const struct site_key *key, const json_t *earlier, const char *text,
                          struct error *error)
{
    json_t *string = json_string(text);
    bool truth = false;
    int64_t number = 0;
    if (!string)
        error_set(error, "is not valid UTF-8");
    if (!string || key->shape == SHAPE_TEXT || key->shape == SHAPE_TIME)
        return string;
    json_decref(string);
    if (key->shape == SHAPE_BOOLEAN)
        return settings_parse_boolean(text, &truth, error) ? json_boolean(truth) : NULL;
    if (key->shape == SHAPE_NUMBER)
        return json_integer(span_to_number(span_of(text), &number) ? number : 0);
    return extend_list(key, earlier, text);
}

static bool read_absent(const struct site_key *key, struct site *site, struct error *error)
{
    if (key->required)
        return FAIL(error, "%s: is missing", key->name);
    json_t *value = key->fallback ? parse_text(key, NULL, key->fallback, error) : NULL;
    bool valid = !value || read_value(key, value, site, error);
    json_decref(value);
    return valid;
}

bool site_schema_read(struct site *site, const json_t *object, enum site_schema which,
                      struct error *error)
{
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)object, name, value) {
        const struct site_key *key = find_key(name, which, error);
        if (!key || !read_value(key, value, site, error)) {
            error_prefix(error, "%s", name);
            return false;
        }
    }
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if ((keys[i].scope & which) && !json_object_get(object, keys[i].name) &&
            !read_absent(&keys[i], site, error))
            return false;
    return true;
}

void site_schema_inherit(json_t *path, const json_t *site)
{
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        json_t *value = json_object_get(site, keys[i].name);
        if (keys[i].scope == OF_RULE && value && !json_object_get(path, keys[i].name))
            json_object_set(path, keys[i].name, value);
    }
}

bool site_schema_add(json_t *object, enum site_schema which, const char *key, const char *value,
                     struct error *error)
{
    const struct site_key *found = find_key(key, which, error);
    if (!found)
        return false;
    if (found->shape == SHAPE_ELSEWHERE)
        return FAIL(error, "belongs in a section's title: [site NAME] or [site NAME /prefix]");
    const json_t *earlier = json_object_get(object, key);
    if (earlier && !is_list(found))
        return FAIL(error, "is set twice");
    json_t *parsed = parse_text(found, earlier, value, error);
    struct site trial = {0};
    bool valid = parsed && read_value(found, parsed, &trial, error);
    site_free(&trial);
    if (valid)
        json_object_set(object, key, parsed);
    json_decref(parsed);
    return valid;
}
