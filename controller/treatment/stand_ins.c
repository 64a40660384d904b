#include "controller/treatment/stand_ins.h"

#include "common/base/memory.h"
#include "common/site/site_schema.h"

#define KEY "stand-in-for-a-secret"
#define HASH "$2y$05$....................................................."

static const struct {
    const char *key;
    const char *value; /* for all of it, or else for what follows "name:" */
    bool has_name;
    bool takes_variables;
} secrets[] = {
    {"signing_keys", KEY, .takes_variables = true},
    {"secret_key", KEY, .takes_variables = true},
    {"access_key", "STANDIN", .takes_variables = true},
    {"basic_auth", HASH, .has_name = true, .takes_variables = true},
    {"request_headers", KEY, .has_name = true},
};

static size_t fill_text(json_t *string, const char *key)
{
    size_t i = 0;
    while (i < COUNT_OF(secrets) && strcmp(secrets[i].key, key) != 0)
        i++;
    if (i == COUNT_OF(secrets))
        return 0;
    struct span value = span_of(json_string_value(string));
    bool is_variable = secrets[i].takes_variables && span_starts_with(value, SPAN("${")) &&
                       value.data[value.length - 1] == '}';
    struct span name = secrets[i].has_name ? span_cut(&value, ':') : SPAN("");
    bool is_hidden = span_equal(span_trim(value), SPAN(SITE_HIDDEN_SECRET));
    if (!is_variable && !is_hidden)
        return 0;
    char *text = memory_format("%.*s%s%s", SPAN_ARGS(name), secrets[i].has_name ? ":" : "",
                               secrets[i].value);
    json_string_set(string, text);
    free(text);
    return is_hidden;
}

/* NOLINTNEXTLINE(misc-no-recursion): Jansson's parser bounds the depth */
static size_t fill(json_t *value, const char *key)
{
    size_t hidden = json_is_string(value) ? fill_text(value, key) : 0;
    for (size_t i = 0; i < json_array_size(value); i++)
        hidden += fill(json_array_get(value, i), key);
    const char *name;
    json_t *member;
    json_object_foreach (value, name, member)
        hidden += fill(member, name);
    return hidden;
}

size_t stand_ins_fill(json_t *definition)
{
    return fill(definition, "");
}
