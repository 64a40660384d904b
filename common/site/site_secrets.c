/* Hides the secrets in a site's definition, and puts them back. site.h declares both. */
#include "common/site/site.h"

/* `stored` is the same part of the stored definition, or NULL. */
typedef void part_visitor(json_t *part, const json_t *stored);

static bool have_same(const json_t *a, const json_t *b, const char *key)
{
    return json_object_get(a, key) == json_object_get(b, key) ||
           json_equal(json_object_get(a, key), json_object_get(b, key));
}

static bool is_same(const json_t *stored, const json_t *item, const char *by)
{
    return have_same(stored, item, by) &&
           (json_object_get(item, by) ||
            (have_same(stored, item, "if") && have_same(stored, item, "unless")));
}

/*
 * The stored path or rule with the same prefix or name. A rule without a name goes by its
 * conditions, and among several with the same ones only by its place.
 */
static const json_t *find_same(const json_t *stored, const json_t *list, size_t index,
                               const char *by)
{
    const json_t *found = NULL;
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(stored); i++) {
        if (!is_same(json_array_get(stored, i), json_array_get(list, index), by))
            continue;
        if (i == index && json_array_size(stored) == json_array_size(list))
            return json_array_get(stored, i);
        found = json_array_get(stored, i);
        count++;
    }
    return count == 1 ? found : NULL;
}

static void visit_list(json_t *list, const json_t *stored, const char *by, part_visitor *visit)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        visit(json_array_get(list, i), find_same(stored, list, i, by));
}

static void visit_parts(json_t *definition, const json_t *stored, part_visitor *visit)
{
    visit(definition, stored);
    visit_list(json_object_get(definition, "paths"), json_object_get(stored, "paths"), "prefix",
               visit);
    visit_list(json_object_get(definition, "rules"), json_object_get(stored, "rules"), "name",
               visit);
    const char *name;
    json_t *pool;
    json_object_foreach (json_object_get(definition, "pools"), name, pool)
        visit(pool, json_object_get(json_object_get(stored, "pools"), name));
}

/* Of "name:value". */
static struct span name_of(const json_t *line)
{
    struct span text = json_is_string(line) ? span_of(json_string_value(line)) : SPAN("");
    return span_cut(&text, ':');
}

static struct span value_of(const json_t *line)
{
    struct span text = json_is_string(line) ? span_of(json_string_value(line)) : SPAN("");
    span_cut(&text, ':');
    return span_trim(text);
}

static void hide_value(json_t *lines, size_t index, const char *separator)
{
    json_array_set_new(lines, index,
                       json_sprintf("%.*s%s" SITE_HIDDEN_SECRET,
                                    SPAN_ARGS(name_of(json_array_get(lines, index))), separator));
}

bool site_header_has_secret_name(const json_t *line)
{
    static const char *const patterns[] = {"*auth*", "*secret*", "*token*", "*password*", "*key*"};
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
        if (pattern_matches(patterns[i], name_of(line), CASE_IGNORED))
            return true;
    return false;
}

bool site_header_is_secret(const json_t *line)
{
    return site_header_has_secret_name(line) && value_of(line).length > 0;
}

static void hide(json_t *part, const json_t *unused)
{
    (void)unused;
    json_t *keys = json_object_get(part, "signing_keys");
    for (size_t i = 0; i < json_array_size(keys); i++)
        json_array_set_new(keys, i, json_string(SITE_HIDDEN_SECRET));
    json_t *users = json_object_get(part, "basic_auth");
    for (size_t i = 0; i < json_array_size(users); i++)
        hide_value(users, i, ":");
    json_t *headers = json_object_get(part, "request_headers");
    for (size_t i = 0; i < json_array_size(headers); i++)
        if (site_header_is_secret(json_array_get(headers, i)))
            hide_value(headers, i, ": ");
    json_t *s3 = json_object_get(part, "s3");
    if (json_object_get(s3, "secret_key"))
        json_object_set_new(s3, "secret_key", json_string(SITE_HIDDEN_SECRET));
}

void site_hide_secrets(json_t *definition)
{
    visit_parts(definition, NULL, hide);
}

static bool is_hidden(const json_t *value)
{
    return json_is_string(value) && strcmp(json_string_value(value), SITE_HIDDEN_SECRET) == 0;
}

/* Hidden keys cannot be told apart, so they come back only all together. */
static void restore_keys(json_t *part, const json_t *stored)
{
    const json_t *keys = json_object_get(part, "signing_keys");
    json_t *stored_keys = json_object_get(stored, "signing_keys");
    for (size_t i = 0; i < json_array_size(keys); i++)
        if (!is_hidden(json_array_get(keys, i)))
            return;
    if (json_array_size(keys) && json_array_size(stored_keys))
        json_object_set(part, "signing_keys", stored_keys);
}

static void restore_lines(json_t *lines, const json_t *stored)
{
    json_t *by_name = json_object();
    for (size_t i = 0; i < json_array_size(stored); i++) {
        struct span name = name_of(json_array_get(stored, i));
        json_object_setn(by_name, name.data, name.length, json_array_get(stored, i));
    }
    for (size_t i = 0; i < json_array_size(lines); i++) {
        struct span name = name_of(json_array_get(lines, i));
        json_t *line = json_object_getn(by_name, name.data, name.length);
        if (line && span_equal(value_of(json_array_get(lines, i)), SPAN(SITE_HIDDEN_SECRET)))
            json_array_set(lines, i, line);
    }
    json_decref(by_name);
}

static void restore(json_t *part, const json_t *stored)
{
    restore_keys(part, stored);
    restore_lines(json_object_get(part, "basic_auth"), json_object_get(stored, "basic_auth"));
    restore_lines(json_object_get(part, "request_headers"),
                  json_object_get(stored, "request_headers"));
    json_t *s3 = json_object_get(part, "s3");
    json_t *secret = json_object_get(json_object_get(stored, "s3"), "secret_key");
    if (secret && is_hidden(json_object_get(s3, "secret_key")))
        json_object_set(s3, "secret_key", secret);
}

void site_restore_secrets(json_t *definition, const json_t *stored)
{
    visit_parts(definition, stored, restore);
}
