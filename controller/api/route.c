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
    bool is_for_editors = route->roles & ROLE_READ && route->tenants != TENANTS_REFUSED;
    return route->roles | (is_for_editors ? ROLE_EDIT : 0) |
           (route_realm_of(route->path) == REALM_FLEET ? 0 : ROLE_ADMIN);
}

bool route_admits(const struct route *route, const struct caller *caller)
{
    return route->roles & ROLE_ANYONE ||
           (route_roles(route) & caller->role &&
            (!caller_tenant(caller) || route->tenants != TENANTS_REFUSED));
}

bool route_is_audited(const struct route *route, const struct call *call)
{
    return route_realm_of(route->path) == REALM_FLEET
               ? route->audited
               : strcmp(route->method, "GET") != 0 && !route->changes_nothing && !call->is_dry_run;
}

enum lane route_lane(const struct route *route, const struct caller *caller)
{
    return route->lane == LANE_OPERATORS && caller_tenant(caller) ? LANE_TENANTS : route->lane;
}

const char *route_reply_type(const struct route *route)
{
    return route->reply_type ? route->reply_type : "application/json";
}

unsigned route_status(const struct route *route)
{
    return route->status ? route->status : 200;
}

unsigned route_status_of(const struct route *route, const struct call *call)
{
    return call->is_dry_run ? 200 : route_status(route);
}

size_t route_body_limit(const struct route *route)
{
    return route->body_limit ? route->body_limit : MIB;
}
