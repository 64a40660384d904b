#include "common/site/wording.h"

#include <sys/param.h>

#include "common/base/memory.h"
#include "common/site/origin_pool.h"
#include "common/site/presets.h"

enum {
    ITEMS_SHOWN = 6,
    LONGEST_TEXT = 200,
};

/* ---- Values ---- */

static void write_text(struct buffer *out, struct span text)
{
    size_t length = MIN(text.length, LONGEST_TEXT);
    while (length < text.length && length && (text.data[length] & 0xc0) == 0x80)
        length--;
    for (size_t i = 0; i < length; i++)
        buffer_append(out, strchr("\r\n\t", text.data[i]) ? " " : &text.data[i], 1);
    buffer_append_text(out, length < text.length ? "..." : length ? "" : "\"\"");
}

static void write_scalar(struct buffer *out, const json_t *value)
{
    if (json_is_string(value))
        write_text(out, span_of(json_string_value(value)));
    else if (json_is_integer(value))
        buffer_append_number(out, json_integer_value(value));
    else
        buffer_append_text(out, json_is_true(value) ? "yes" : "no");
}

static void write_list(struct buffer *out, const json_t *list)
{
    size_t count = json_array_size(list);
    size_t shown = count > ITEMS_SHOWN ? ITEMS_SHOWN / 2 : count;
    for (size_t i = 0; i < shown; i++) {
        buffer_append_text(out, i ? ", " : "");
        write_scalar(out, json_array_get(list, i));
    }
    if (shown < count)
        buffer_format(out, " and %zu more", count - shown);
    buffer_append_text(out, count ? "" : "none");
}

/* NOLINTNEXTLINE(misc-no-recursion): Jansson's parser bounds the depth */
void wording_value(struct buffer *out, const json_t *value)
{
    if (json_is_array(value))
        write_list(out, value);
    else if (!json_is_object(value))
        write_scalar(out, value);
    else if (!json_object_size(value))
        buffer_append_text(out, "none");
    const char *separator = "";
    const char *name;
    json_t *member;
    json_object_foreach ((json_t *)value, name, member) {
        buffer_format(out, "%s%s: ", separator, name);
        wording_value(out, member);
        separator = "; ";
    }
}

bool wording_is_off(const json_t *value)
{
    return !value || json_is_false(value) || (json_is_array(value) && !json_array_size(value)) ||
           (json_is_object(value) && !json_object_size(value));
}

/* ---- Actions ---- */

static void write_nothing(struct buffer *out, const json_t *value)
{
    (void)out;
    (void)value;
}

static void write_key_count(struct buffer *out, const json_t *keys)
{
    buffer_format(out, "(%zu %s)", json_array_size(keys),
                  json_array_size(keys) == 1 ? "key" : "keys");
}

static void write_user_count(struct buffer *out, const json_t *users)
{
    buffer_format(out, "(%zu %s)", json_array_size(users),
                  json_array_size(users) == 1 ? "user" : "users");
}

/* Any of their values may be a secret that the origin checks. */
static void write_header_names(struct buffer *out, const json_t *lines)
{
    json_t *names = json_array();
    for (size_t i = 0; i < json_array_size(lines); i++) {
        const char *line = json_string_value(json_array_get(lines, i));
        struct span value = span_of(line ? line : "");
        struct span name = span_cut(&value, ':');
        json_array_append_new(
            names, json_sprintf("%s%.*s", span_trim(value).length ? "" : "no ", SPAN_ARGS(name)));
    }
    write_list(out, names);
    json_decref(names);
}

static void write_member_names(struct buffer *out, const json_t *object)
{
    json_t *names = json_array();
    const char *name;
    json_t *member;
    json_object_foreach ((json_t *)object, name, member)
        json_array_append_new(names, json_string(name));
    write_list(out, names);
    json_decref(names);
}

static void write_response(struct buffer *out, const json_t *response)
{
    const json_t *status = json_object_get(response, "status");
    buffer_append_number(out, status ? json_integer_value(status) : 200);
    buffer_format(out, " and a fixed body of %zu bytes",
                  json_string_length(json_object_get(response, "body")));
}

static void write_rate(struct buffer *out, const json_t *limit)
{
    const json_t *burst = json_object_get(limit, "burst");
    const json_t *by = json_object_get(limit, "by");
    wording_value(out, json_is_object(limit) ? json_object_get(limit, "rate") : limit);
    buffer_append_text(out, by ? " for each " : " for each client");
    if (by)
        wording_value(out, by);
    if (burst)
        buffer_format(out, ", in bursts of %" JSON_INTEGER_FORMAT, json_integer_value(burst));
}

static void write_cache_key(struct buffer *out, const json_t *key)
{
    const char *separator = "";
    const char *name;
    json_t *member;
    json_object_foreach ((json_t *)key, name, member) {
        if (wording_is_off(member))
            continue;
        buffer_format(out, "%s%s%s", separator, name, json_is_array(member) ? " " : "");
        if (json_is_array(member))
            write_list(out, member);
        separator = " and ";
    }
    buffer_append_text(out, *separator ? "" : "the URL alone");
}

static const struct action {
    const char *key;
    const char *on; /* the value follows it */
    const char *off;
    void (*write)(struct buffer *out, const json_t *value); /* in place of wording_value */
} actions[] = {
    {"default_ttl", "sets the default TTL to ", .off = "has no default TTL"},
    {"force_ttl", "forces a TTL of ", .off = "forces no TTL"},
    {"status_ttl", "sets TTLs by status, ", .off = "has no TTLs by status"},
    {"stale_if_unreachable", "serves stale while no origin answers, for ",
     .off = "has the default stale_if_unreachable"},
    {"stale_if_error", "serves stale on an error, for ", .off = "has no stale_if_error"},
    {"stale_while_revalidate", "serves stale while it revalidates, for ",
     .off = "has no stale_while_revalidate"},
    {"ignore_client_no_cache", "ignores a client's no-cache", "honours a client's no-cache",
     write_nothing},
    {"set_cookie", "handles Set-Cookie by ", .off = "handles Set-Cookie as --set-cookie says"},
    {"bypass", "bypasses the cache", "uses the cache", write_nothing},
    {"bypass_cookies", "bypasses the cache for the cookies ",
     .off = "bypasses the cache for no cookie"},
    {"strip_cookies", "keeps cookies from the origin", "sends cookies to the origin",
     write_nothing},
    {"query_include", "keeps in the cache key only the parameters ", .off = "has no query_include"},
    {"query_exclude", "leaves out of the cache key the parameters ", .off = "has no query_exclude"},
    {"cache_key", "keeps copies apart by ", "has no cache_key", write_cache_key},
    {"compress", "compresses", "does not compress", write_nothing},
    {"compress_uncached", "compresses uncached text", "does not compress uncached text",
     write_nothing},
    {"slices", "fetches ranges in slices", "fetches no slices", write_nothing},
    {"push", "allows pushes", "keeps objects out of placements", write_nothing},
    {"pool", "fetches from the pool ", .off = "fetches from the pool " POOL_DEFAULT},
    {"rewrite", "rewrites the path to ", .off = "does not rewrite"},
    {"index", "serves a directory from its ", .off = "has no index page"},
    {"fallback", "falls back to ", .off = "has no fallback"},
    {"request_headers", "sends the origin ", "sets no request header", write_header_names},
    {"deny", "denies with ", .off = "does not deny"},
    {"redirect", "redirects to ", .off = "does not redirect"},
    {"redirect_status", "gives redirects the status ", .off = "gives redirects the status 301"},
    {"respond", "answers with ", "has no fixed response", write_response},
    {"redirect_https", "redirects HTTP to HTTPS", "allows plain HTTP", write_nothing},
    {"add_headers", "sets the response headers ", .off = "sets no response header"},
    {"error_pages", "has error pages for ", "has no error pages", write_member_names},
    {"cors", "allows CORS with ", .off = "sets no CORS headers"},
    {"signing_keys", "needs a signature ", "needs no signature", write_key_count},
    {"basic_auth", "needs a password ", "needs no password", write_user_count},
    {"rate_limit", "limits the rate to ", "has no rate limit", write_rate},
    {"max_upload", "limits uploads to ", .off = "limits uploads as --max-upload says"},
};

void wording_action(struct buffer *out, const char *key, const json_t *value)
{
    const struct action *action = actions;
    while (action < actions + COUNT_OF(actions) && strcmp(action->key, key) != 0)
        action++;
    if (action == actions + COUNT_OF(actions)) { /* A later release's key may hold a secret. */
        buffer_format(out, "sets %s", key);
        return;
    }
    /* An empty "respond" is a 200 without a body. */
    bool is_off =
        wording_is_off(value) && !(action->write == write_response && json_is_object(value));
    buffer_append_text(out, is_off ? action->off : action->on);
    if (!is_off)
        (action->write ? action->write : wording_value)(out, value);
}

/* ---- Conditions ---- */

static void write_test(struct buffer *out, const char *key, const json_t *values)
{
    bool is_regex = strcmp(key, "path_regex") == 0;
    buffer_format(out, "%s %s ", is_regex ? "path" : key,
                  is_regex                      ? "matches"
                  : json_array_size(values) > 1 ? "is one of"
                                                : "is");
    wording_value(out, values);
}

static void write_named_tests(struct buffer *out, const char *key, const json_t *tests)
{
    const char *separator = "";
    const char *name;
    json_t *values;
    json_object_foreach ((json_t *)tests, name, values) {
        buffer_format(out, "%s%s %s is %s", separator, key, name,
                      json_array_size(values) > 1 ? "one of " : "");
        wording_value(out, values);
        separator = " and ";
    }
}

static void write_condition(struct buffer *out, const char *separator, const json_t *condition)
{
    const char *key;
    json_t *values;
    json_object_foreach ((json_t *)condition, key, values) {
        buffer_append_text(out, separator);
        (json_is_object(values) ? write_named_tests : write_test)(out, key, values);
        separator = " and ";
    }
}

/* ---- Pools ---- */

static void write_pool_key(struct buffer *out, const json_t *holder, const char *key,
                           const char *label)
{
    if (wording_is_off(json_object_get(holder, key)))
        return;
    buffer_append_text(out, label);
    wording_value(out, json_object_get(holder, key));
}

void wording_pool(struct buffer *out, const json_t *pool)
{
    write_pool_key(out, pool, "origins", "");
    write_pool_key(out, pool, "balance", "; balance ");
    write_pool_key(out, pool, "health_path", "; health check ");
    write_pool_key(out, pool, "host_header", "; Host ");
    write_pool_key(out, pool, "tls_name", "; TLS name ");
    write_pool_key(out, json_object_get(pool, "s3"), "region", "; signed for S3 in ");
    write_pool_key(out, pool, "follow_redirects", "; follows redirects to ");
}

/* ---- A whole site ---- */

static json_t *take_text(struct buffer *text)
{
    json_t *string = json_string(buffer_span(text).data);
    buffer_free(text);
    return string;
}

json_t *wording_list_rules(const json_t *site)
{
    const char *name = json_string_value(json_object_get(site, "preset"));
    json_t *preset = name ? preset_definition(name) : NULL;
    json_t *rules = json_array();
    json_array_extend(rules, json_object_get(preset, "rules"));
    json_array_extend(rules, json_object_get(site, "rules"));
    json_decref(preset);
    return rules;
}

static json_t *outline_pool(const char *name, const json_t *pool)
{
    struct buffer text = {0};
    wording_pool(&text, pool);
    return json_pack("{ss so}", "name", name, "description", take_text(&text));
}

static json_t *outline_rule(const json_t *rule, size_t place, bool from_preset)
{
    struct buffer text = {0};
    json_t *does = json_array();
    const char *key;
    json_t *value;
    json_object_foreach ((json_t *)rule, key, value) {
        if (strcmp(key, "name") == 0 || strcmp(key, "if") == 0 || strcmp(key, "unless") == 0)
            continue;
        wording_action(&text, key, value);
        json_array_append_new(does, take_text(&text));
    }
    write_condition(&text, "if ", json_object_get(rule, "if"));
    buffer_append_text(&text, text.length ? "" : "always");
    write_condition(&text, ", unless ", json_object_get(rule, "unless"));
    json_t *name = json_incref(json_object_get(rule, "name"));
    return json_pack("{so sb so so}", "name", name ? name : json_sprintf("rules[%zu]", place),
                     "from_preset", from_preset, "when", take_text(&text), "does", does);
}

json_t *wording_outline(const json_t *site)
{
    json_t *pools = json_pack("[o]", outline_pool(POOL_DEFAULT, site));
    const char *name;
    json_t *pool;
    json_object_foreach (json_object_get(site, "pools"), name, pool)
        json_array_append_new(pools, outline_pool(name, pool));
    json_t *definitions = wording_list_rules(site);
    size_t own = json_array_size(definitions) - json_array_size(json_object_get(site, "rules"));
    json_t *rules = json_array();
    for (size_t i = 0; i < json_array_size(definitions); i++)
        json_array_append_new(
            rules, outline_rule(json_array_get(definitions, i), i < own ? i : i - own, i < own));
    json_decref(definitions);
    return json_pack("{sO* so so}", "preset", json_object_get(site, "preset"), "pools", pools,
                     "rules", rules);
}

json_t *wording_preset(const char *name)
{
    json_t *preset = preset_definition(name);
    const json_t *definitions = json_object_get(preset, "rules");
    json_t *rules = json_array();
    for (size_t i = 0; i < json_array_size(definitions); i++)
        json_array_append_new(rules, outline_rule(json_array_get(definitions, i), i, true));
    json_t *view = json_pack("{ss ss+ sO so}", "name", name, "description",
                             json_string_value(json_object_get(preset, "summary")), ".", "defaults",
                             json_object_get(preset, "defaults"), "rules", rules);
    json_decref(preset);
    return view;
}
