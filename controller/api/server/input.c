#include "controller/api/server/input.h"

#include <stdlib.h>

#include "common/base/json_fields.h"

/* An operator's typing mistake should show. A surrogate of a later release may say more. */
static enum schema_strictness strictness_of(const struct route *route)
{
    return route_realm_of(route->path) == REALM_API ? SCHEMA_REFUSE_UNKNOWN : SCHEMA_IGNORE_UNKNOWN;
}

static bool blame_caller(struct call *call)
{
    call->fault.kind = FAULT_INVALID;
    return false;
}

static json_t *typed_value(const struct schema_field *field, struct span value)
{
    int64_t number = 0;
    if (field && field->type == SCHEMA_INTEGER && span_to_number(value, &number))
        return json_integer(number);
    if (field && field->type == SCHEMA_BOOLEAN &&
        (span_equal(value, SPAN("true")) || span_equal(value, SPAN("false"))))
        return json_boolean(span_equal(value, SPAN("true")));
    return json_stringn(value.data, value.length);
}

/* Takes over `value`, which may be NULL. A list has a member for each time that it is given. */
static bool store_parameter(json_t *query, const char *key, bool is_list, json_t *value)
{
    if (is_list && !json_object_get(query, key))
        json_object_set_new(query, key, json_array());
    return (is_list ? json_array_append_new(json_object_get(query, key), value)
                    : json_object_set_new(query, key, value)) == 0;
}

bool input_add_parameter(struct call *call, const struct route *route, struct span name,
                         struct span value)
{
    char *key = span_copy(name);
    const struct schema_field *field = schema_find(route->query, key);
    bool is_list = field && field->flags & SCHEMA_LIST;
    bool added = (is_list || !json_object_get(call->query, key) ||
                  REFUSE(&call->fault, FAULT_INVALID, "%.100s: is given twice", key)) &&
                 (store_parameter(call->query, key, is_list, typed_value(field, value)) ||
                  REFUSE(&call->fault, FAULT_INVALID, "%.100s: is not UTF-8", key));
    free(key);
    return added;
}

bool input_check_target(struct call *call, const struct route *route)
{
    if (route->segment && route->segment->check &&
        !route->segment->check(call->segment, &call->fault.error)) {
        error_prefix(&call->fault.error, "%s", route->segment->name);
        return blame_caller(call);
    }
    return schema_check(route->query, call->query, strictness_of(route), &call->fault.error) ||
           blame_caller(call);
}

/* Jansson quotes the text near the mistake, which may be a signing key. */
static bool refuse_syntax(struct call *call, const json_error_t *fault)
{
    const char *quote = strstr(fault->text, " near '");
    int length = (int)(quote ? (size_t)(quote - fault->text) : strlen(fault->text));
    return REFUSE(&call->fault, FAULT_INVALID, "the body is not JSON: line %d, column %d: %.*s",
                  fault->line, fault->column, length, fault->text);
}

bool input_read_body(struct call *call, const struct route *route, struct span body)
{
    if (!route->body)
        return true;
    /* Windows programs write a byte-order mark, which RFC 8259, section 8.1, lets us ignore. */
    if (span_starts_with(body, SPAN("\xef\xbb\xbf")))
        body = span_skip(body, 3);
    json_error_t fault;
    call->body = body.length
                     ? json_loadb(body.data, body.length,
                                  JSON_DECODE_ANY | JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &fault)
                     : json_loads("{}", 0, &fault);
    if (!call->body)
        return refuse_syntax(call, &fault);
    call->is_dry_run = route->has_dry_run && field_is_true(call->body, "dry_run");
    return route->handler_checks_body ||
           schema_check(route->body, call->body, strictness_of(route), &call->fault.error) ||
           blame_caller(call);
}
