/* Turns the text of a settings file's keys into the JSON that site_schema.c reads. */
#include "common/site/site_schema.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/text_file.h"
#include "common/base/units.h"
#include "common/config/settings.h"

static json_t *split_list(const struct site_key *key, const char *text)
{
    json_t *list = json_array();
    if (key->shape == SHAPE_LINES && text[0])
        json_array_append_new(list, json_string(text));
    struct span item;
    for (struct span rest = span_of(text);
         key->shape == SHAPE_WORDS && settings_next_item(&rest, &item);)
        json_array_append_new(list, json_stringn(item.data, item.length));
    return list;
}

static json_t *parse_json(const char *text, struct error *error)
{
    json_error_t fault;
    json_t *value = json_loads(text, JSON_REJECT_DUPLICATES, &fault);
    if (!value)
        error_set(error, "is not valid JSON, at character %d", fault.position);
    return value;
}

/* A word that is no number is passed on as it is, for the key's reader to take or to refuse. */
static json_t *parse_word(const char *text)
{
    int64_t number = 0;
    bool truth = true;
    if (span_to_number(span_of(text), &number))
        return json_integer(number);
    return settings_parse_boolean(text, &truth, &(struct error){0}) && !truth ? json_false()
                                                                              : json_string(text);
}

json_t *site_schema_parse_text(const struct site_key *key, const char *text, struct error *error)
{
    json_t *string = json_string(text);
    if (!string)
        error_set(error, "is not valid UTF-8");
    if (!string || key->shape == SHAPE_TEXT || key->shape == SHAPE_TIME ||
        key->shape == SHAPE_CHOICE)
        return string;
    json_decref(string);
    bool truth = false;
    if (key->shape == SHAPE_BOOLEAN)
        return settings_parse_boolean(text, &truth, error) ? json_boolean(truth) : NULL;
    if (key->shape == SHAPE_WORDS || key->shape == SHAPE_LINES)
        return split_list(key, text);
    return text[0] == '{' || text[0] == '[' ? parse_json(text, error) : parse_word(text);
}

#define LARGEST_FILE (16 * MIB)

static json_t *parse_lines(const struct site_key *key, struct span rest, struct error *error)
{
    json_t *list = json_array();
    while (list && rest.length) {
        struct span line = span_cut(&rest, '\n');
        if (key->shape == SHAPE_WORDS || span_starts_with(span_trim(line), SPAN("#")))
            line = span_cut(&line, '#');
        char *text = span_copy(span_trim(line));
        json_t *items = site_schema_parse_text(key, text, error);
        if (json_array_extend(list, items) != 0) {
            json_decref(list);
            list = NULL;
        }
        json_decref(items);
        free(text);
    }
    return list;
}

static json_t *parse_file(const struct site_key *key, const char *path, struct error *error)
{
    struct buffer text = {0};
    json_t *value = NULL;
    if (text_file_read(path, LARGEST_FILE, &text, error))
        value = key->shape == SHAPE_TEXT
                    ? site_schema_parse_text(key, buffer_span(&text).data, error)
                    : parse_lines(key, buffer_span(&text), error);
    buffer_free(&text);
    if (!json_is_array(value) || json_array_size(value))
        return value;
    json_decref(value);
    error_set(error, "%s lists nothing", path);
    return NULL;
}

static bool add_value(const struct site_key *key, json_t *object, const char *name,
                      const char *text, struct error *error)
{
    json_t *earlier = json_object_get(object, name);
    if (key->shape == SHAPE_TITLE)
        return FAIL(error, "belongs in a section's title: [site NAME] or [site NAME /prefix]");
    if (earlier && key->shape != SHAPE_WORDS && key->shape != SHAPE_LINES)
        return FAIL(error, "is set twice");
    json_t *parsed = key->takes_file && text[0] == '@' ? parse_file(key, text + 1, error)
                                                       : site_schema_parse_text(key, text, error);
    if (!text[0] && key->shape == SHAPE_LINES && key->least)
        json_array_append_new(parsed, json_string(""));
    void *trial = memory_zeroed(1, key->size + 1);
    bool adds_nothing = earlier && parsed && !json_array_size(parsed);
    bool valid = adds_nothing || (parsed && site_schema_read_value(key, trial, parsed, error));
    site_schema_free_value(key, trial);
    free(trial);
    if (valid && earlier)
        json_array_extend(earlier, parsed);
    else if (valid && json_object_set(object, name, parsed) != 0)
        valid = FAIL(error, "is not valid UTF-8");
    json_decref(parsed);
    return valid;
}

/* Objects nest only as deep as the tables do. */
/* NOLINTBEGIN(misc-no-recursion) */

static bool add_below(const struct site_key *key, json_t *object, const char *name,
                      const char *rest, const char *text, struct error *error);

/* A name in a map may have dots of its own, unless the map's values are objects. */
static bool add_to_map(const struct site_key *key, json_t *map, const char *path, const char *text,
                       struct error *error)
{
    size_t length = key->keys->shape == SHAPE_OBJECT ? strcspn(path, ".") : strlen(path);
    char *name = span_copy((struct span){path, length});
    bool valid =
        key->check(name, error) && add_below(key->keys, map, name, path + length, text, error);
    free(name);
    return valid;
}

/* `rest` is what follows the key's own name: nothing, or a dot and more. */
static bool add_below(const struct site_key *key, json_t *object, const char *name,
                      const char *rest, const char *text, struct error *error)
{
    if (!rest[0])
        return add_value(key, object, name, text, error);
    if (!key->keys)
        return FAIL(error, "\"%s\" has no keys of its own", name);
    json_t *inner = json_incref(json_object_get(object, name));
    inner = inner ? inner : json_object();
    bool valid = json_is_object(inner) || FAIL(error, "is set twice");
    if (valid && key->shape == SHAPE_MAP)
        valid = add_to_map(key, inner, rest + 1, text, error);
    else if (valid)
        valid = site_schema_add(key->keys, key->noun, inner, rest + 1, text, error);
    if (valid)
        json_object_set(object, name, inner);
    json_decref(inner);
    return valid;
}

bool site_schema_add(const struct site_key *keys, const char *noun, json_t *definition,
                     const char *key, const char *text, struct error *error)
{
    size_t length = strcspn(key, ".");
    char *name = span_copy((struct span){key, length});
    for (char *dash = strchr(name, '-'); dash; dash = strchr(dash, '-'))
        *dash = '_';
    const struct site_key *found = site_schema_find(keys, noun, name, &(size_t){0}, error);
    free(name);
    return found && add_below(found, definition, found->name, key + length, text, error);
}

/* NOLINTEND(misc-no-recursion) */
