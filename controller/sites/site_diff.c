#include "controller/sites/site_diff.h"

#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/buffer.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/site.h"
#include "controller/sites/protection.h"

enum {
    MOST_ITEMS = 8,     /* that are shown of a list */
    LONGEST_TEXT = 200, /* that is shown of a string */
    CONTEXT = 40,       /* bytes that are shown before the place where two long strings part */
};

#define UNPAIRED SIZE_MAX

/* One place in a definition. `real` is compared, and only `shown` is ever written out. */
struct value {
    json_t *real; /* NULL if it is absent */
    json_t *shown;
};

struct walk {
    json_t *changes;
    struct buffer key; /* of the place, as in "rules[admin].if.client" */
    struct protection_place place;
};

static struct value member_of(struct value object, const char *name)
{
    return (struct value){json_object_get(object.real, name), json_object_get(object.shown, name)};
}

static struct value item_of(struct value list, size_t index)
{
    return (struct value){json_array_get(list.real, index), json_array_get(list.shown, index)};
}

static bool is_secret(struct value value)
{
    return value.real && !json_equal(value.real, value.shown);
}

/* Valid definitions are only a few levels deep. */
/* NOLINTBEGIN(misc-no-recursion) */

/* ---- Values as short texts ---- */

static size_t start_of_character(const char *text, size_t at)
{
    while (at > 0 && ((unsigned char)text[at] & 0xc0) == 0x80)
        at--;
    return at;
}

static void append_string(struct buffer *text, const json_t *string, size_t from)
{
    const char *data = json_string_value(string);
    size_t length = json_string_length(string);
    size_t cut = start_of_character(data, MIN(length, from + LONGEST_TEXT));
    buffer_append_text(text, from ? "..." : "");
    buffer_append(text, data + from, cut - from);
    if (cut < length)
        buffer_format(text, "... (%zu bytes)", length);
}

static void append_value(struct buffer *text, json_t *value);

static void append_list(struct buffer *text, const json_t *list)
{
    size_t count = json_array_size(list);
    buffer_append_text(text, "[");
    for (size_t i = 0; i < count && i < MOST_ITEMS; i++) {
        buffer_append_text(text, i ? ", " : "");
        append_value(text, json_array_get(list, i));
    }
    if (count > MOST_ITEMS)
        buffer_format(text, ", and %zu more", count - MOST_ITEMS);
    buffer_append_text(text, "]");
}

static void append_object(struct buffer *text, json_t *object)
{
    const char *separator = "";
    const char *name;
    json_t *member;
    buffer_append_text(text, "{");
    json_object_foreach (object, name, member) {
        buffer_format(text, "%s%s: ", separator, name);
        append_value(text, member);
        separator = ", ";
    }
    buffer_append_text(text, "}");
}

static void append_value(struct buffer *text, json_t *value)
{
    if (json_is_string(value))
        append_string(text, value, 0);
    else if (json_is_array(value))
        append_list(text, value);
    else if (json_is_object(value))
        append_object(text, value);
    else if (json_is_number(value))
        buffer_format(text, "%.15g", json_number_value(value));
    else if (json_is_boolean(value))
        buffer_append_text(text, json_is_true(value) ? "true" : "false");
}

/* Where to begin showing two strings, so that their first difference is not cut off. */
static size_t skip_shared(const json_t *one, const json_t *other)
{
    if (!json_is_string(one) || !json_is_string(other))
        return 0;
    const char *a = json_string_value(one);
    const char *b = json_string_value(other);
    size_t shared = 0;
    while (a[shared] && a[shared] == b[shared])
        shared++;
    return shared < LONGEST_TEXT - CONTEXT ? 0 : start_of_character(a, shared - CONTEXT);
}

/* NULL for an absent value. */
static json_t *summarize(struct value value, struct value other)
{
    struct buffer text = {0};
    if (json_is_string(value.shown))
        append_string(&text, value.shown, skip_shared(value.shown, other.shown));
    else
        append_value(&text, value.shown);
    json_t *summary = value.real ? json_string(buffer_span(&text).data) : NULL;
    buffer_free(&text);
    return summary;
}

/* ---- Changes ---- */

/* The list keeps it. */
static json_t *add_change(struct walk *walk, const char *kind)
{
    json_t *change = json_pack("{ss ss}", "key", buffer_span(&walk->key).data, "change", kind);
    json_array_append_new(walk->changes, change);
    return change;
}

static void warn(const struct walk *walk, json_t *change, struct value before, struct value after)
{
    json_t *warning = protection_warning(&walk->place, change, before.real, after.real);
    if (warning)
        json_object_set_new(change, "warning", warning);
}

static void note_whole(struct walk *walk, struct value before, struct value after)
{
    json_t *change = add_change(walk, !before.real ? "added" : after.real ? "changed" : "removed");
    json_object_update_new(change, json_pack("{so* so*}", "before", summarize(before, after),
                                             "after", summarize(after, before)));
    if (is_secret(before) || is_secret(after))
        json_object_set_new(change, "secret", json_true());
    warn(walk, change, before, after);
}

/* ---- Lists of strings ---- */

static bool holds_only(const json_t *list, json_type type)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_typeof(json_array_get(list, i)) != type)
            return false;
    return json_is_array(list);
}

/* {"count", "items"}: the strings that `other` lacks, and the first few of them. */
static json_t *list_surplus(struct value list, const json_t *other)
{
    json_t *spare = json_object(); /* how often `other` has each string */
    for (size_t i = 0; i < json_array_size(other); i++) {
        const char *text = json_string_value(json_array_get(other, i));
        json_object_set_new_nocheck(spare, text, json_integer(field_integer(spare, text) + 1));
    }
    json_t *items = json_array();
    json_int_t count = 0;
    for (size_t i = 0; i < json_array_size(list.real); i++) {
        json_t *left = json_object_get(spare, json_string_value(json_array_get(list.real, i)));
        if (json_integer_value(left) > 0)
            json_integer_set(left, json_integer_value(left) - 1);
        else if (count++ < MOST_ITEMS)
            json_array_append_new(items, summarize(item_of(list, i), (struct value){0}));
    }
    json_decref(spare);
    return json_pack("{sI so}", "count", count, "items", items);
}

static void compare_strings(struct walk *walk, struct value before, struct value after)
{
    json_t *added = list_surplus(after, before.real);
    json_t *removed = list_surplus(before, after.real);
    bool is_reordered = field_integer(added, "count") + field_integer(removed, "count") == 0;
    json_t *change = add_change(walk, is_reordered ? "reordered" : "changed");
    json_object_update_new(change, is_reordered
                                       ? json_pack("{so so}", "before", summarize(before, after),
                                                   "after", summarize(after, before))
                                       : json_pack("{sO sO}", "added", added, "removed", removed));
    if (is_secret(before) || is_secret(after))
        json_object_set_new(change, "secret", json_true());
    warn(walk, change, before, after);
    json_decref(added);
    json_decref(removed);
}

/* ---- Lists of objects ---- */

static void compare(struct walk *walk, struct value before, struct value after);

/* "" if it has none. */
static const char *name_of(const json_t *item)
{
    return field_text(item, field_is_set(item, "name") ? "name" : "prefix");
}

static bool have_one_name(const json_t *a, const json_t *b)
{
    return *name_of(a) && strcmp(name_of(a), name_of(b)) == 0;
}

static bool are_equal(const json_t *a, const json_t *b)
{
    return json_equal(a, b);
}

static bool are_nameless(const json_t *a, const json_t *b)
{
    return !*name_of(a) && !*name_of(b);
}

/* For each item of `after`, the index of the item that it was in `before`, or UNPAIRED. */
static size_t *pair_items(const json_t *before, const json_t *after, bool *is_paired)
{
    static bool (*const tests[])(const json_t *, const json_t *) = {have_one_name, are_equal,
                                                                    are_nameless};
    size_t *partners = memory_zeroed(json_array_size(after) + 1, sizeof *partners);
    for (size_t i = 0; i < json_array_size(after); i++)
        partners[i] = UNPAIRED;
    for (size_t test = 0; test < COUNT_OF(tests); test++)
        for (size_t i = 0; i < json_array_size(after); i++)
            for (size_t j = 0; partners[i] == UNPAIRED && j < json_array_size(before); j++)
                if (!is_paired[j] &&
                    tests[test](json_array_get(before, j), json_array_get(after, i))) {
                    partners[i] = j;
                    is_paired[j] = true;
                }
    return partners;
}

static void append_label(struct buffer *text, struct value item, size_t index)
{
    if (*name_of(item.shown))
        buffer_append_text(text, name_of(item.shown));
    else
        buffer_format(text, "%zu", index);
}

/* Of a long list, only those from `first` to `last`, and of those only the two ends. */
static json_t *list_labels(struct value list, size_t first, size_t last)
{
    struct buffer text = {0};
    size_t count = json_array_size(list.real);
    bool is_in_gap = false;
    for (size_t i = 0; i < count; i++) {
        bool is_shown = count <= 2 * MOST_ITEMS ||
                        (i >= first && i <= last && MIN(i - first, last - i) < MOST_ITEMS / 2);
        if (is_shown || !is_in_gap)
            buffer_append_text(&text, i ? ", " : "");
        if (is_shown)
            append_label(&text, item_of(list, i), i);
        else if (!is_in_gap)
            buffer_append_text(&text, "...");
        is_in_gap = !is_shown;
    }
    json_t *labels = json_sprintf("[%s]", buffer_span(&text).data);
    buffer_free(&text);
    return labels;
}

static void leave(struct walk *walk, size_t key_length, struct protection_place place)
{
    walk->key.length = key_length;
    walk->key.data[key_length] = '\0';
    walk->place = place;
}

static void compare_items(struct walk *walk, struct value before, struct value after, size_t index)
{
    size_t key_length = walk->key.length;
    buffer_append_text(&walk->key, "[");
    append_label(&walk->key, after.real ? after : before, index);
    buffer_append_text(&walk->key, "]");
    compare(walk, before, after);
    leave(walk, key_length, walk->place);
}

static bool keeps_order(const size_t *partners, size_t count)
{
    size_t least = 0;
    for (size_t i = 0; i < count; i++) {
        if (partners[i] < least)
            return false;
        least = partners[i] == UNPAIRED ? least : partners[i];
    }
    return true;
}

static void compare_objects(struct walk *walk, struct value before, struct value after)
{
    bool *is_paired = memory_zeroed(json_array_size(before.real) + 1, sizeof *is_paired);
    size_t *partners = pair_items(before.real, after.real, is_paired);
    for (size_t i = 0; i < json_array_size(before.real); i++)
        if (!is_paired[i])
            compare_items(walk, item_of(before, i), (struct value){0}, i);
    for (size_t i = 0; i < json_array_size(after.real); i++)
        compare_items(walk, item_of(before, partners[i]), item_of(after, i), i);
    if (!keeps_order(partners, json_array_size(after.real))) {
        bool is_of_rules = strcmp(walk->place.key, "rules") == 0;
        size_t first = 0;
        size_t last = json_array_size(after.real) - 1;
        while (first < last && partners[first] == first)
            first++;
        while (last > first && partners[last] == last)
            last--;
        json_object_update_new(
            add_change(walk, "reordered"),
            json_pack("{so so so*}", "before", list_labels(before, first, last), "after",
                      list_labels(after, first, last), "warning",
                      is_of_rules ? protection_order_warning(after.real, partners) : NULL));
    }
    free(partners);
    free(is_paired);
}

/* ---- Objects ---- */

static void compare_member(struct walk *walk, struct value before, struct value after,
                           const char *name)
{
    size_t key_length = walk->key.length;
    struct protection_place place = walk->place;
    buffer_format(&walk->key, "%s%s", key_length ? "." : "", name);
    protection_enter(&walk->place, after.real, name);
    compare(walk, member_of(before, name), member_of(after, name));
    leave(walk, key_length, place);
}

static void compare_members(struct walk *walk, struct value before, struct value after)
{
    const char *name;
    json_t *member;
    json_object_foreach (before.real, name, member)
        compare_member(walk, before, after, name);
    json_object_foreach (after.real, name, member)
        if (!json_object_get(before.real, name))
            compare_member(walk, before, after, name);
}

/* An absent list of rules, or an absent "pools", counts as empty, so that each one is named. */
static bool both_hold_objects(const json_t *a, const json_t *b)
{
    return (!a || holds_only(a, JSON_OBJECT)) && (!b || holds_only(b, JSON_OBJECT)) &&
           json_array_size(a) + json_array_size(b) > 0;
}

static bool both_have_members(const struct walk *walk, const json_t *a, const json_t *b)
{
    if (span_equal(buffer_span(&walk->key), SPAN("pools")))
        return json_object_size(a) + json_object_size(b) > 0;
    return json_is_object(a) && json_is_object(b);
}

static void compare(struct walk *walk, struct value before, struct value after)
{
    if (json_equal(before.real, after.real))
        return;
    if (both_have_members(walk, before.real, after.real))
        compare_members(walk, before, after);
    else if (both_hold_objects(before.real, after.real))
        compare_objects(walk, before, after);
    else if (holds_only(before.real, JSON_STRING) && holds_only(after.real, JSON_STRING))
        compare_strings(walk, before, after);
    else
        note_whole(walk, before, after);
}

/* NOLINTEND(misc-no-recursion) */

static struct value with_shown(json_t *definition)
{
    json_t *shown = json_deep_copy(definition);
    site_hide_secrets(shown);
    return (struct value){definition, shown};
}

json_t *site_diff(json_t *before, json_t *after)
{
    struct walk walk = {.changes = json_array(), .place = protection_start(before)};
    struct value earlier = with_shown(before);
    struct value later = with_shown(after);
    compare(&walk, earlier, later);
    json_decref(earlier.shown);
    json_decref(later.shown);
    buffer_free(&walk.key);
    return walk.changes;
}
