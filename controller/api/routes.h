/* The one table of routes. It gives the dispatch, the checks on input, and the OpenAPI document. */
#pragma once

#include "controller/api/call.h"

#define API_PREFIX "/api/v1"

/* Who may call. It follows from the path's prefix, so that no route can forget to ask. */
enum route_access {
    ACCESS_ANYONE,
    ACCESS_OPERATOR,
    ACCESS_SURROGATE
};

struct route {
    const char *method;
    const char *path; /* with one {placeholder} at most */
    call_handler *handle;
    const char *operation; /* OpenAPI's operationId, which generated clients take for a name */
    const char *summary;
    const struct schema_field *segment; /* one field: the placeholder */
    const struct schema_field *query;
    const struct schema_field *body; /* NULL: it takes none */
    const struct schema_field *reply;
    unsigned status;   /* on success; 0 for 200 */
    size_t body_limit; /* 0: 1 MiB */
    bool handler_checks_body;
};

/* Ends with a zeroed route. */
extern const struct route routes[];

enum route_access route_access_of(const char *path);
unsigned route_status(const struct route *route);
size_t route_body_limit(const struct route *route);

/* Finds the route and sets the call's segment. NULL with the call's fault set. */
const struct route *route_find(const char *method, const char *path, struct call *call);

/* The value of an Allow header for that path. The caller frees it. */
char *route_allowed_methods(const char *path);
