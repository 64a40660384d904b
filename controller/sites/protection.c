#include "controller/sites/protection.h"

#include "common/base/buffer.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"

static const char *const protecting_keys[] = {"signing_keys", "basic_auth",     "deny",
                                              "rate_limit",   "redirect_https", "origin_networks"};

/* A path or a rule switches off what it inherits with false, or an empty list. */
static bool is_on(const json_t *value)
{
    return json_is_array(value) ? json_array_size(value) > 0 : value && !json_is_false(value);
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
        place->imposed = set_by(object, true) & place->in_site;
        place->lifted = set_by(object, false) & place->in_site;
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

/* The protections that a change inside a rule's condition may take from some requests. */
static unsigned weakened_by_condition(const struct protection_place *place, const json_t *change,
                                      const json_t *before, const json_t *after)
{
    bool may_hold_more = before != NULL;
    bool may_hold_less = after != NULL;
    if (json_is_array(before) && json_is_array(after)) {
        may_hold_more = field_integer(json_object_get(change, "added"), "count") > 0;
        may_hold_less = field_integer(json_object_get(change, "removed"), "count") > 0;
    } else if (strcmp(place->condition, "unless") == 0 && place->key == place->condition) {
        may_hold_more = after != NULL; /* An absent "unless" never holds. */
        may_hold_less = before != NULL;
    }
    bool is_if = strcmp(place->condition, "if") == 0;
    return ((is_if ? may_hold_less : may_hold_more) ? place->imposed : 0) |
           ((is_if ? may_hold_more : may_hold_less) ? place->lifted : 0);
}

json_t *protection_order_warning(const json_t *rules, const size_t *earlier_places)
{
    const unsigned credentials = named("signing_keys") | named("basic_auth");
    unsigned weakened = 0;
    for (size_t i = 0; i < json_array_size(rules); i++) {
        unsigned imposed = set_by(json_array_get(rules, i), true) & ~named("deny");
        for (size_t j = i + 1; imposed && j < json_array_size(rules); j++) {
            const json_t *later = json_array_get(rules, j);
            if (earlier_places[j] < earlier_places[i])
                weakened |= imposed & (set_by(later, false) | (set_by(later, true) & credentials));
        }
    }
    return say(weakened, "may be undone by a rule that now comes later");
}

json_t *protection_warning(const struct protection_place *place, const json_t *change,
                           const json_t *before, const json_t *after)
{
    if (place->condition)
        return say(weakened_by_condition(place, change, before, after), "may cover fewer requests");
    unsigned own = named(place->key);
    if (own && is_on(before))
        return is_on(after) ? NULL : say(own, "is removed");
    if (own)
        return after && !before && !is_on(after) ? say(own & place->in_site, "is switched off")
                                                 : NULL;
    return after ? say(set_by(after, false) & place->in_site, "is switched off")
                 : say(set_by(before, true), "is removed");
}
