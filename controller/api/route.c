#include "controller/api/route.h"

#include "common/base/units.h"
#include "common/protocol/fleet.h"

enum route_realm route_realm_of(const char *path)
{
    if (span_starts_with(span_of(path), SPAN(API_PREFIX)))
        return REALM_API;
    return span_starts_with(span_of(path), SPAN(FLEET_PREFIX)) ? REALM_FLEET : REALM_OUTSIDE;
}

unsigned route_roles(const struct route *route)
{
    return route->roles | (route_realm_of(route->path) == REALM_FLEET ? 0 : ROLE_ADMIN);
}

bool route_is_audited(const struct route *route)
{
    return route_realm_of(route->path) == REALM_FLEET ? route->audited
                                                      : strcmp(route->method, "GET") != 0;
}

const char *route_reply_type(const struct route *route)
{
    return route->reply_type ? route->reply_type : "application/json";
}

unsigned route_status(const struct route *route)
{
    return route->status ? route->status : 200;
}

size_t route_body_limit(const struct route *route)
{
    return route->body_limit ? route->body_limit : MIB;
}
