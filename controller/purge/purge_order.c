#include "controller/purge/purge_order.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/plan/key.h"
#include "controller/core/locator.h"

bool purge_order_check_tag(const char *text, struct error *error)
{
    bool valid = *text != '\0';
    for (const char *c = text; *c; c++)
        valid = valid && (unsigned char)*c > ' ' && *c != ',' && *c != 0x7f;
    return valid || FAIL(error, "must be one tag, with no space or comma");
}

static void add_once(json_t *set, struct span text)
{
    json_object_setn_new(set, text.data, text.length, json_null());
}

/* Takes over the set. */
static json_t *list_of(json_t *set)
{
    json_t *list = json_array();
    const char *text;
    json_t *unused;
    json_object_foreach (set, text, unused)
        json_array_append_new(list, json_string(text));
    json_decref(set);
    return list;
}

static void add_spelling(json_t *set, const struct site *site, struct span target, bool is_path)
{
    add_once(set, target);
    struct words keyed = {0};
    if (is_path)
        key_list_targets(site, target, &keyed);
    for (size_t i = 0; i < keyed.count; i++)
        add_once(set, span_of(keyed.items[i]));
    words_free(&keyed);
}

/* An older surrogate matches a target byte for byte, and browsers escape what other clients do not.
 */
static bool add_trimmed(json_t *set, const struct site *site, const char *text, bool is_path,
                        struct error *error)
{
    if (*text && text[strlen(text) - 1] == '*')
        return FAIL(error, "there are no wildcards; give what stands before the * as the prefix");
    if (!locator_check_single(text, error))
        return false;
    struct site on_any_host = *site;
    on_any_host.preserve_host = false;
    struct buffer escaped = {0};
    bool valid = locator_resolve(&on_any_host, text, &escaped, error);
    const char *typed = *text == '/' ? text : strpbrk(strstr(text, "//") + 2, "/?#");
    if (valid)
        add_spelling(set, site, buffer_span(&escaped), is_path);
    if (valid && typed && *typed == '/')
        add_spelling(set, site, (struct span){typed, strcspn(typed, "#")}, is_path);
    buffer_free(&escaped);
    return valid;
}

static bool add_spellings(json_t *set, const struct site *site, const char *text, bool is_path,
                          struct error *error)
{
    char *trimmed = span_copy(span_trim(span_of(text)));
    bool valid = add_trimmed(set, site, trimmed, is_path, error);
    free(trimmed);
    return valid;
}

static void add_fallbacks(json_t *set, const struct site *site)
{
    struct words fallbacks = {0};
    key_list_fallbacks(site, &fallbacks);
    for (size_t i = 0; i < fallbacks.count; i++)
        add_once(set, span_of(fallbacks.items[i]));
    words_free(&fallbacks);
}

static json_t *begin_order(const struct site *site, bool is_soft)
{
    return json_pack("{ss sb}", "force", is_soft ? "soft" : "hard", "by_host", site->preserve_host);
}

json_t *purge_order_make(const struct site *site, const json_t *request, struct error *error)
{
    const json_t *paths = json_object_get(request, "paths");
    json_t *tags = json_object_get(request, "tags");
    json_t *path_set = json_object();
    json_t *prefix_set = json_object();
    bool valid =
        json_array_size(paths) || json_array_size(tags) || field_is_set(request, "prefix") ||
        FAIL(error, "give \"paths\", \"prefix\" or \"tags\"; the prefix / is the whole site");
    for (size_t i = 0; valid && i < json_array_size(paths); i++) {
        valid =
            add_spellings(path_set, site, json_string_value(json_array_get(paths, i)), true, error);
        if (!valid)
            error_prefix(error, "paths[%zu]", i);
    }
    if (valid && field_is_set(request, "prefix")) {
        valid = add_spellings(prefix_set, site, field_text(request, "prefix"), false, error);
        if (!valid)
            error_prefix(error, "prefix");
        add_fallbacks(path_set, site);
    }
    json_t *order = begin_order(site, field_is_true(request, "soft"));
    json_object_set_new(order, "paths", list_of(path_set));
    json_object_set_new(order, "prefixes", list_of(prefix_set));
    if (json_is_array(tags))
        json_object_set(order, "tags", tags);
    if (valid)
        return order;
    json_decref(order);
    return NULL;
}

static const char *find_doubt_of_tag(const char *tag)
{
    if (locator_check(tag, &(struct error){""}))
        return "looks like a path or a URL. It covers only the responses that the origin has given "
               "this tag";
    return strchr(tag, '*') ? "has a *, which is no wildcard: it matches only a * in a tag" : NULL;
}

json_t *purge_order_warnings(const json_t *request)
{
    json_t *warnings = json_array();
    locator_warn(warnings, field_text(request, "prefix"));
    const json_t *tags = json_object_get(request, "tags");
    for (size_t i = 0; i < json_array_size(tags); i++) {
        const char *tag = json_string_value(json_array_get(tags, i));
        const char *doubt = find_doubt_of_tag(tag);
        if (doubt && json_array_size(warnings) < LOCATOR_MOST_WARNINGS)
            json_array_append_new(warnings, json_sprintf("The tag \"%s\" %s.", tag, doubt));
    }
    const json_t *paths = json_object_get(request, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        locator_warn(warnings, json_string_value(json_array_get(paths, i)));
    return warnings;
}

json_t *purge_order_of_targets(const struct site *site, json_t *targets, bool is_soft)
{
    json_t *order = begin_order(site, is_soft);
    if (field_is_set(targets, "prefix"))
        json_object_set_new(order, "prefixes", json_pack("[s]", field_text(targets, "prefix")));
    else
        json_object_update(order, targets);
    return order;
}
