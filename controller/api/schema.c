#include "controller/api/schema.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "common/base/buffer.h"
#include "common/base/spelling.h"

/* Leaves room to add several up. */
#define LARGEST_NUMBER (INT64_C(1) << 60)

const struct schema_field *schema_find(const struct schema_field *fields, const char *name)
{
    for (; fields && fields->name; fields++)
        if (strcmp(fields->name, name) == 0)
            return fields;
    return NULL;
}

static bool check_choice(const char *const *choices, const char *text, struct error *error)
{
    for (const char *const *choice = choices; *choice; choice++)
        if (strcmp(*choice, text) == 0)
            return true;
    struct buffer list = {0};
    for (const char *const *choice = choices; *choice; choice++)
        buffer_format(&list, "%s%s", list.length ? ", " : "", *choice);
    error_set(error, "must be one of %s", buffer_span(&list).data);
    buffer_free(&list);
    return false;
}

static bool check_text(const struct schema_field *field, const json_t *value, struct error *error)
{
    const char *text = json_string_value(value);
    if (!text)
        return FAIL(error, "must be a string");
    if (strlen(text) != json_string_length(value))
        return FAIL(error, "cannot hold a NUL");
    if (field->most && json_string_length(value) > (size_t)field->most)
        return FAIL(error, "is longer than %" PRId64 " bytes", field->most);
    return (!field->choices || check_choice(field->choices, text, error)) &&
           (!field->check || field->check(text, error));
}

static bool check_number(const struct schema_field *field, const json_t *value, struct error *error)
{
    double number = json_number_value(value);
    bool whole = field->type == SCHEMA_INTEGER;
    if (!json_is_number(value) || (whole && number != trunc(number)))
        return FAIL(error, "must be a %snumber", whole ? "whole " : "");
    if (number < (double)field->least)
        return FAIL(error, "must be at least %" PRId64, field->least);
    int64_t most = field->most ? field->most : LARGEST_NUMBER;
    return number <= (double)most || FAIL(error, "must be at most %" PRId64, most);
}

/* The schemas are constants, so they and not the input bound the depth of what follows. */
/* NOLINTBEGIN(misc-no-recursion) */

struct walk {
    enum schema_strictness strictness;
    struct error *error;
    struct error place; /* where the fault is; it grows as the walk unwinds */
};

static bool fail_in(struct walk *walk, const char *name)
{
    struct error inner = walk->place;
    error_set(&walk->place, ".%.100s%s", name, inner.message);
    return false;
}

static bool fail_at(struct walk *walk, size_t index)
{
    struct error inner = walk->place;
    error_set(&walk->place, "[%zu]%s", index, inner.message);
    return false;
}

static bool check_object(struct walk *walk, const struct schema_field *fields, json_t *object);

static bool check_value(struct walk *walk, const struct schema_field *field, json_t *value)
{
    if (field->type == SCHEMA_ANY)
        return true;
    if (field->type == SCHEMA_TEXT)
        return check_text(field, value, walk->error);
    if (field->type == SCHEMA_BOOLEAN)
        return json_is_boolean(value) || FAIL(walk->error, "must be true or false");
    if (field->type == SCHEMA_OBJECT)
        return (!field->fields && json_is_object(value)) ||
               check_object(walk, field->fields, value);
    return check_number(field, value, walk->error);
}

static bool check_field(struct walk *walk, const struct schema_field *field, json_t *value)
{
    if (!value || json_is_null(value))
        return !(field->flags & SCHEMA_REQUIRED) || FAIL(walk->error, "is missing");
    if (field->flags & SCHEMA_LIST) {
        for (size_t i = 0; i < json_array_size(value); i++)
            if (!check_value(walk, field, json_array_get(value, i)))
                return fail_at(walk, i);
        return json_is_array(value) || FAIL(walk->error, "must be a list");
    }
    if (field->flags & SCHEMA_MAP) {
        const char *key;
        json_t *member;
        json_object_foreach (value, key, member)
            if (!check_value(walk, field, member))
                return fail_in(walk, key);
        return json_is_object(value) || FAIL(walk->error, "must be an object");
    }
    return check_value(walk, field, value);
}

static bool check_known(const struct schema_field *fields, const char *name, struct error *error)
{
    if (schema_find(fields, name))
        return true;
    struct spelling spelling = {.typed = name};
    for (; fields && fields->name; fields++)
        spelling_offer(&spelling, fields->name);
    if (!spelling.nearest)
        return FAIL(error, "is not known here");
    return FAIL(error, "is not known here; the nearest is \"%s\"", spelling.nearest);
}

static bool check_object(struct walk *walk, const struct schema_field *fields, json_t *object)
{
    if (!json_is_object(object))
        return FAIL(walk->error, "must be an object");
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value)
        if (walk->strictness == SCHEMA_REFUSE_UNKNOWN && !check_known(fields, name, walk->error))
            return fail_in(walk, name);
    for (; fields && fields->name; fields++)
        if (!check_field(walk, fields, json_object_get(object, fields->name)))
            return fail_in(walk, fields->name);
    return true;
}

bool schema_check(const struct schema_field *fields, const json_t *object,
                  enum schema_strictness strictness, struct error *error)
{
    struct walk walk = {.strictness = strictness, .error = error};
    if (check_object(&walk, fields, (json_t *)object))
        return true;
    error_prefix(error, "%s", *walk.place.message ? walk.place.message + 1 : "the body");
    return false;
}

static json_t *describe_value(const struct schema_field *field)
{
    static const char *const type_names[] = {
        [SCHEMA_TEXT] = "string",
        [SCHEMA_INTEGER] = "integer",
        [SCHEMA_NUMBER] = "number",
        [SCHEMA_BOOLEAN] = "boolean",
    };
    if (field->type == SCHEMA_ANY)
        return json_object();
    if (field->flags & SCHEMA_OR_FALSE)
        return json_pack("{s[o {ss s[b]}]}", "oneOf", schema_describe(field->fields), "type",
                         "boolean", "enum", false);
    if (field->type == SCHEMA_OBJECT)
        return schema_describe(field->fields);
    json_t *schema = json_pack("{ss}", "type", type_names[field->type]);
    if (field->type == SCHEMA_INTEGER)
        json_object_set_new(schema, "format", json_string("int64"));
    if ((field->type == SCHEMA_INTEGER || field->type == SCHEMA_NUMBER) &&
        !(field->flags & SCHEMA_SIGNED))
        json_object_set_new(schema, "minimum", json_integer(field->least));
    if (field->most)
        json_object_set_new(schema, field->type == SCHEMA_TEXT ? "maxLength" : "maximum",
                            json_integer(field->most));
    if (field->choices)
        json_object_set_new(schema, "enum", json_array());
    for (const char *const *choice = field->choices; choice && *choice; choice++)
        json_array_append_new(json_object_get(schema, "enum"), json_string(*choice));
    return schema;
}

json_t *schema_describe_field(const struct schema_field *field)
{
    json_t *schema = describe_value(field);
    /* OpenAPI 3.0.3 has an enum forbid null unless it lists that. */
    if (field->choices && field->flags & SCHEMA_NULLABLE)
        json_array_append_new(json_object_get(schema, "enum"), json_null());
    if (field->flags & SCHEMA_LIST)
        schema = json_pack("{ss so}", "type", "array", "items", schema);
    if (field->flags & SCHEMA_MAP)
        schema = json_pack("{ss so}", "type", "object", "additionalProperties", schema);
    if (field->flags & SCHEMA_NULLABLE)
        json_object_set_new(schema, "nullable", json_true());
    if (field->help)
        json_object_set_new(schema, "description", json_string(field->help));
    return schema;
}

json_t *schema_describe(const struct schema_field *fields)
{
    json_t *properties = json_object();
    json_t *required = json_array();
    for (; fields && fields->name; fields++) {
        json_object_set_new(properties, fields->name, schema_describe_field(fields));
        if (fields->flags & SCHEMA_REQUIRED)
            json_array_append_new(required, json_string(fields->name));
    }
    json_t *schema = json_pack("{ss}", "type", "object");
    if (json_object_size(properties))
        json_object_set(schema, "properties", properties);
    if (json_array_size(required))
        json_object_set(schema, "required", required);
    json_decref(properties);
    json_decref(required);
    return schema;
}

/* NOLINTEND(misc-no-recursion) */
