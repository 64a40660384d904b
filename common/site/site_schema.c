#include "common/site/site_schema.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/base/units.h"

enum {
    MAX_ITEMS = 64,
    MAX_ITEM_LENGTH = 4096,
};

/* Objects nest only as deep as the tables do. */
/* NOLINTBEGIN(misc-no-recursion) */

/* ---- Finding a key ---- */

static const struct site_key *search(const struct site_key *keys, struct spelling *spelling,
                                     size_t *offset)
{
    for (const struct site_key *key = keys; key->name; key++) {
        const struct site_key *found = NULL;
        if (key->shape == SHAPE_INLINE)
            found = search(key->keys, spelling, offset);
        else if (strcmp(key->name, spelling->typed) == 0)
            found = key;
        else
            spelling_offer(spelling, key->name);
        if (found) {
            *offset += key->offset;
            return found;
        }
    }
    return NULL;
}

const struct site_key *site_schema_find(const struct site_key *keys, const char *noun,
                                        const char *name, size_t *offset, struct error *error)
{
    struct spelling spelling = {.typed = name};
    const struct site_key *key = search(keys, &spelling, offset);
    if (!key && spelling_is_near(&spelling))
        error_set(error, "not a key of %s; the nearest is \"%s\"", noun, spelling.nearest);
    else if (!key)
        error_set(error, "not a key of %s", noun);
    return key;
}

/* ---- Reading JSON ---- */

bool site_schema_is_text(const json_t *value)
{
    return json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value);
}

static bool read_number(const struct site_key *key, int64_t *number, const json_t *value,
                        struct error *error)
{
    *number = json_integer_value(value);
    if (!key->most)
        return *number > 0 || FAIL(error, "must be a whole number above 0");
    return (json_is_integer(value) && *number >= key->least && *number <= key->most) ||
           FAIL(error, "must be a whole number from %" PRId64 " to %" PRId64, key->least,
                key->most);
}

static bool read_time(const struct site_key *key, int64_t *time, const json_t *value,
                      struct error *error)
{
    if (!site_schema_is_text(value))
        return FAIL(error, "must be a time in a string, such as \"10m\"");
    return units_parse_time(json_string_value(value), time, error) &&
           (*time <= 3650 * DAY || FAIL(error, "must be 3650d at most")) &&
           (*time >= key->least ||
            FAIL(error, "must be at least %s", units_format_time(key->least).text));
}

static bool read_choice(const struct site_key *key, int *choice, const json_t *value,
                        struct error *error)
{
    for (*choice = 0; site_schema_is_text(value) && key->choices[*choice]; ++*choice)
        if (strcmp(json_string_value(value), key->choices[*choice]) == 0)
            return true;
    struct buffer list = {0};
    for (const char *const *word = key->choices; *word; word++)
        buffer_format(&list, "%s%s", !list.length ? "" : word[1] ? ", " : " or ", *word);
    error_set(error, "must be %s", list.data);
    buffer_free(&list);
    return false;
}

static bool read_usual_text(const struct site_key *key, void *place, const char *text,
                            struct error *error)
{
    if (key->check && !key->check(text, error))
        return false;
    if (key->parse)
        return key->parse(place, text, error);
    *(char **)place = memory_copy_text(text);
    return true;
}

static bool read_text(const struct site_key *key, void *place, const char *text,
                      struct error *error)
{
    char *usual = key->respell ? key->respell(text) : NULL;
    bool valid = read_usual_text(key, place, usual ? usual : text, error);
    free(usual);
    return valid;
}

static size_t item_size(const struct site_key *key)
{
    return key->item_size ? key->item_size : sizeof(char *);
}

static size_t most_items(const struct site_key *key)
{
    return key->most ? (size_t)key->most : MAX_ITEMS;
}

/* The list is complete and zeroed at once, so that it can be freed whichever item fails. */
static char *make_list(const struct site_key *key, void *place, size_t count)
{
    struct any_list list = {count ? memory_zeroed(count, item_size(key)) : NULL, count};
    memcpy(place, &list, sizeof list);
    return list.items;
}

static bool read_list(const struct site_key *key, void *place, const json_t *list,
                      struct error *error)
{
    size_t count = json_array_size(list);
    bool valid = json_is_array(list) && count >= (size_t)key->least && count <= most_items(key);
    for (size_t i = 0; valid && i < count; i++)
        valid = site_schema_is_text(json_array_get(list, i));
    if (!valid)
        return FAIL(error, "must be a list of %" PRId64 " to %zu strings", key->least,
                    most_items(key));
    char *items = make_list(key, place, count);
    for (size_t i = 0; i < count; i++) {
        const char *text = json_string_value(json_array_get(list, i));
        if (strlen(text) > MAX_ITEM_LENGTH)
            return FAIL(error, "each may have %d bytes at most", MAX_ITEM_LENGTH);
        if (!read_text(key, items + i * item_size(key), text, error))
            return false;
    }
    return true;
}

static bool read_map(const struct site_key *key, void *place, const json_t *map,
                     struct error *error)
{
    if (!json_is_object(map) || json_object_size(map) > most_items(key))
        return FAIL(error, "must be an object with up to %zu keys", most_items(key));
    char *item = make_list(key, place, json_object_size(map));
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)map, name, value) {
        *(char **)(void *)item = memory_copy_text(name);
        if (!key->check(name, error) ||
            !site_schema_read_value(key->keys, item + key->keys->offset, value, error)) {
            error_prefix(error, "%.80s", name);
            return false;
        }
        item += item_size(key);
    }
    return true;
}

static bool read_shape(const struct site_key *key, void *place, const json_t *value,
                       struct error *error)
{
    switch (key->shape) {
    case SHAPE_BOOLEAN:
        *(bool *)place = json_is_true(value);
        return json_is_boolean(value) || FAIL(error, "must be true or false");
    case SHAPE_NUMBER:
        return read_number(key, place, value, error);
    case SHAPE_TIME:
        return read_time(key, place, value, error);
    case SHAPE_CHOICE:
        return read_choice(key, place, value, error);
    case SHAPE_TEXT:
        return site_schema_is_text(value) ? read_text(key, place, json_string_value(value), error)
                                          : FAIL(error, "must be a string");
    case SHAPE_WORDS:
    case SHAPE_LINES:
        return read_list(key, place, value, error);
    case SHAPE_OBJECT:
        return json_is_object(value) ? site_schema_read(key->keys, key->noun, place, value, error)
                                     : FAIL(error, "must be an object");
    case SHAPE_MAP:
        return read_map(key, place, value, error);
    case SHAPE_JSON:
        return json_is_array(value) || FAIL(error, "must be a list of objects");
    default:
        return true;
    }
}

bool site_schema_read_value(const struct site_key *key, void *place, const json_t *value,
                            struct error *error)
{
    if (key->shape == SHAPE_OBJECT && !key->required && json_is_false(value))
        return true;
    return (key->read ? key->read(place, value, error) : read_shape(key, place, value, error)) &&
           (!key->finish || key->finish(place, error));
}

static bool read_absent(const struct site_key *keys, char *object, const json_t *definition,
                        struct error *error)
{
    bool valid = true;
    for (const struct site_key *key = keys; valid && key->name; key++) {
        if (key->shape == SHAPE_INLINE) {
            valid = read_absent(key->keys, object + key->offset, definition, error);
        } else if (key->required && !json_object_get(definition, key->name)) {
            valid = FAIL(error, "%s: is missing", key->name);
        } else if (key->fallback && !json_object_get(definition, key->name)) {
            json_t *value = site_schema_parse_text(key, key->fallback, error);
            valid = site_schema_read_value(key, object + key->offset, value, error);
            json_decref(value);
        }
    }
    return valid;
}

bool site_schema_read(const struct site_key *keys, const char *noun, void *object,
                      const json_t *definition, struct error *error)
{
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)definition, name, value) {
        size_t offset = 0;
        const struct site_key *key = site_schema_find(keys, noun, name, &offset, error);
        if (!key || !site_schema_read_value(key, (char *)object + offset, value, error)) {
            error_prefix(error, "%.80s", name);
            return false;
        }
    }
    return read_absent(keys, object, definition, error);
}

/* ---- Respelling ---- */

static void respell_text(const struct site_key *key, json_t *value)
{
    char *usual = json_is_string(value) ? key->respell(json_string_value(value)) : NULL;
    if (usual)
        json_string_set(value, usual);
    free(usual);
}

static void respell_value(const struct site_key *key, json_t *value)
{
    if (key->respell) {
        respell_text(key, value);
        for (size_t i = 0; i < json_array_size(value); i++)
            respell_text(key, json_array_get(value, i));
    } else if (key->shape == SHAPE_MAP) {
        const char *name;
        json_t *member;
        json_object_foreach (value, name, member)
            respell_value(key->keys, member);
    } else if (key->keys && json_is_object(value)) {
        site_schema_respell(key->keys, value);
    }
}

void site_schema_respell(const struct site_key *keys, json_t *definition)
{
    for (const struct site_key *key = keys; key->name; key++)
        respell_value(key, key->shape == SHAPE_INLINE ? definition
                                                      : json_object_get(definition, key->name));
}

/* ---- Freeing ---- */

static void free_text(const struct site_key *key, void *place)
{
    if (key->release)
        key->release(place);
    else if (!key->parse && !key->read)
        free(*(char **)place);
}

static void free_list(const struct site_key *key, void *place)
{
    struct any_list list;
    memcpy(&list, place, sizeof list);
    for (size_t i = 0; i < list.count; i++) {
        char *item = list.items + i * item_size(key);
        free_text(key, item);
        if (key->shape == SHAPE_MAP)
            site_schema_free_value(key->keys, item + key->keys->offset);
    }
    free(list.items);
}

void site_schema_free_value(const struct site_key *key, void *place)
{
    if (key->read || key->shape == SHAPE_TEXT)
        free_text(key, place);
    else if (key->shape == SHAPE_OBJECT || key->shape == SHAPE_INLINE)
        site_schema_free(key->keys, place);
    else if (key->shape == SHAPE_WORDS || key->shape == SHAPE_LINES || key->shape == SHAPE_MAP)
        free_list(key, place);
}

void site_schema_free(const struct site_key *keys, void *object)
{
    for (const struct site_key *key = keys; key->name; key++)
        site_schema_free_value(key, (char *)object + key->offset);
}

/* NOLINTEND(misc-no-recursion) */
