#include "controller/sites/protection.h"

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "controller/core/fields.h"

static const char *const protecting_keys[] = {"signing_keys", "basic_auth", "deny", "rate_limit",
                                              "redirect_https"};

/* A path or a rule switches off what it inherits with an empty value, or the like. */
static bool is_on(const json_t *value)
{
    const char *text = json_string_value(value);
    if (text)
        return *text && strcmp(text, "off") != 0;
    return json_is_true(value) || json_integer_value(value) || json_array_size(value) ||
           json_object_size(value);
}

/* Those that a site, a path or a rule switches on, or off. */
static unsigned set_by(const json_t *object, bool on)
{
    unsigned found = 0;
    for (size_t i = 0; i < COUNT_OF(protecting_keys); i++) {
        const json_t *value = json_object_get(object, protecting_keys[i]);
        if (value && is_on(value) == on)
            found |= 1U << i;
    }
    return found;
}

static unsigned set_by_any(const json_t *list)
{
    unsigned found = 0;
    for (size_t i = 0; i < json_array_size(list); i++)
        found |= set_by(json_array_get(list, i), true);
    return found;
}

static unsigned named(const char *key)
{
    for (size_t i = 0; i < COUNT_OF(protecting_keys); i++)
        if (strcmp(key, protecting_keys[i]) == 0)
            return 1U << i;
    return 0;
}

struct protection_place protection_start(const json_t *before)
{
    return (struct protection_place){
        .key = "",
        .in_site = set_by(before, true) | set_by_any(json_object_get(before, "paths")) |
                   set_by_any(json_object_get(before, "rules")),
    };
}

void protection_enter(struct protection_place *place, const json_t *object, const char *key)
{
    place->key = key;
    if (!place->condition && (strcmp(key, "if") == 0 || strcmp(key, "unless") == 0)) {
        place->condition = key;
        place->conditional = set_by(object, true) & place->in_site;
    }
}

static json_t *say(unsigned protections, const char *what)
{
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(protecting_keys); i++)
        if (protections & 1U << i)
            buffer_format(&names, "%s%s", names.length ? " and " : "", protecting_keys[i]);
    json_t *warning =
        protections ? json_sprintf("the protection by %s %s", names.data, what) : NULL;
    buffer_free(&names);
    return warning;
}

/* Whether a rule matches at least the requests that it did, after a change of its condition. */
static bool matches_no_fewer(const struct protection_place *place, const json_t *change,
                             const json_t *after)
{
    bool is_if = strcmp(place->condition, "if") == 0;
    if (json_object_get(change, "added"))
        return field_integer(json_object_get(change, is_if ? "removed" : "added"), "count") == 0;
    if (strcmp(field_text(change, "change"), "reordered") == 0)
        return true;
    return !after && (is_if || place->key == place->condition);
}

json_t *protection_warning(const struct protection_place *place, const json_t *change,
                           const json_t *before, const json_t *after)
{
    if (place->condition)
        return matches_no_fewer(place, change, after)
                   ? NULL
                   : say(place->conditional, "may cover fewer requests");
    unsigned own = named(place->key);
    if (own && is_on(before))
        return is_on(after) ? NULL : say(own, "is removed");
    if (own)
        return after && !before && !is_on(after) ? say(own & place->in_site, "is switched off")
                                                 : NULL;
    return after ? say(set_by(after, false) & place->in_site, "is switched off")
                 : say(set_by(before, true), "is removed");
}
