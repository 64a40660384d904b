#include "controller/api/routes/openapi.h"

#include <stdio.h>

#include "common/base/span.h"
#include "controller/api/problem.h"

static json_t *describe_content(const char *type, json_t *schema)
{
    return json_pack("{s{so}}", type, "schema", schema);
}

static json_t *describe_parameter(const struct schema_field *field, const char *place)
{
    return json_pack("{ss ss sb so}", "name", field->name, "in", place, "required",
                     (field->flags & SCHEMA_REQUIRED) != 0, "schema", schema_describe_field(field));
}

static json_t *describe_reply(const struct route *route)
{
    return route->reply_type ? json_pack("{ss ss}", "type", "string", "format", "binary")
                             : schema_describe(route->reply);
}

static json_t *describe_roles(const struct route *route)
{
    unsigned roles = route->roles & ROLE_ANYONE ? ROLE_ANYONE : route_roles(route);
    json_t *names = json_array();
    for (unsigned role = 1; role <= roles; role *= 2)
        if (roles & role)
            json_array_append_new(names, json_string(role_name(role)));
    return names;
}

static json_t *describe_reply_headers(const struct route *route)
{
    json_t *headers = route->reply_headers ? json_object() : NULL;
    for (const struct schema_field *field = route->reply_headers; field && field->name; field++)
        json_object_set_new(headers, field->name,
                            json_pack("{so}", "schema", schema_describe_field(field)));
    return headers;
}

static json_t *describe_responses(const struct route *route)
{
    char status[16];
    snprintf(status, sizeof status, "%u", route_status(route));
    json_t *content = route_status(route) == 204
                          ? NULL
                          : describe_content(route_reply_type(route), describe_reply(route));
    json_t *responses = json_pack("{s{ss so* so*} s{ss}}", status, "description", "Success",
                                  "headers", describe_reply_headers(route), "content", content,
                                  "default", "$ref", "#/components/responses/problem");
    if (route->has_dry_run)
        json_object_set_new(responses, "200",
                            json_pack("{ss sO}", "description", "A dry run", "content", content));
    return responses;
}

/* In a merge patch any member may be absent or null. A list is replaced whole, so it stays strict.
 */
/* NOLINTNEXTLINE(misc-no-recursion): the schemas are constants */
static void loosen_members(json_t *schema)
{
    json_object_del(schema, "required");
    json_t *members = json_object();
    json_object_update(members, json_object_get(schema, "properties"));
    json_object_set(members, "", json_object_get(schema, "additionalProperties"));
    const char *name;
    json_t *member;
    json_object_foreach (members, name, member) {
        if (json_object_get(member, "type") && !json_object_get(member, "nullable")) {
            json_object_set_new(member, "nullable", json_true());
            json_array_append_new(json_object_get(member, "enum"), json_null());
        }
        loosen_members(member);
    }
    json_decref(members);
}

static json_t *describe_body(const struct route *route)
{
    json_t *schema = schema_describe(route->body);
    json_t *content = describe_content("application/json", schema);
    if (strcmp(route->method, "PATCH") == 0) {
        loosen_members(schema);
        json_object_update_new(
            content, describe_content("application/merge-patch+json", json_incref(schema)));
    }
    return json_pack("{sb so}", "required", true, "content", content);
}

static json_t *describe_operation(const struct route *route)
{
    json_t *parameters = json_array();
    if (route->segment)
        json_array_append_new(parameters, describe_parameter(route->segment, "path"));
    for (const struct schema_field *field = route->query; field && field->name; field++)
        json_array_append_new(parameters, describe_parameter(field, "query"));
    for (const struct schema_field *field = route->headers; field && field->name; field++)
        json_array_append_new(parameters, describe_parameter(field, "header"));
    json_t *operation = json_pack("{ss ss so so so}", "operationId", route->operation, "summary",
                                  route->summary, "x-roles", describe_roles(route), "parameters",
                                  parameters, "responses", describe_responses(route));
    if (route->tenants != TENANTS_REFUSED)
        json_object_set_new(operation, "x-tenants", json_true());
    if (route->body)
        json_object_set_new(operation, "requestBody", describe_body(route));
    if (route->roles & ROLE_ANYONE)
        json_object_set_new(operation, "security", json_array());
    return operation;
}

static json_t *describe_paths(const struct route *routes)
{
    json_t *paths = json_object();
    for (const struct route *route = routes; route->method; route++) {
        if (route_realm_of(route->path) == REALM_FLEET)
            continue;
        char method[16] = "";
        for (size_t i = 0; route->method[i] && i + 1 < sizeof method; i++)
            method[i] = ascii_lower(route->method[i]);
        if (!json_object_get(paths, route->path))
            json_object_set_new(paths, route->path, json_object());
        json_object_set_new(json_object_get(paths, route->path), method, describe_operation(route));
    }
    return paths;
}

json_t *openapi_describe(const struct route *routes)
{
    json_t *components =
        json_pack("{s{s{ss ss}} s{s{ss so}}}", "securitySchemes", "token", "type", "http", "scheme",
                  "bearer", "responses", "problem", "description", "An error", "content",
                  describe_content(PROBLEM_TYPE, schema_describe(problem_schema)));
    return json_pack("{ss s{ss ss} s[{s[]}] so so}", "openapi", "3.0.3", "info", "title",
                     "Surrogate", "version", PACKAGE_VERSION, "security", "token", "paths",
                     describe_paths(routes), "components", components);
}
