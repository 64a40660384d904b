/* One route of the API or of the fleet protocol. routes/routes.c lists them all. */
#pragma once

#include "controller/api/call.h"

#define API_PREFIX "/api/v1"

/* It follows from the path's prefix. No token or credential counts in both the API and the fleet.
 */
enum route_realm {
    REALM_OUTSIDE,
    REALM_API,
    REALM_FLEET
};

/* How a route keeps a tenant, which is a read or edit token for some sites, to those sites. */
enum route_tenants {
    TENANTS_REFUSED,    /* it does not, so they get 403 */
    TENANTS_BY_SEGMENT, /* the placeholder is a site's name, which must be one of theirs */
    TENANTS_BY_HANDLER, /* a "site" in the query or body must be theirs; the handler does the rest
                         */
    TENANTS_ALIKE,      /* the reply holds nothing of any site or of the fleet */
};

/* Which threads run a handler. api/server/lanes.c gives their numbers. */
enum lane {
    LANE_OPERATORS, /* a tenant's call goes to the next */
    LANE_TENANTS,
    LANE_PURGES,
    LANE_ADMISSION, /* for no route: it looks tokens up */
    LANE_JOINS,
    LANE_REPORTS,
    LANE_PURGE_POLLS,
    LANE_STATE_POLLS,
    LANE_DOWNLOADS,
    LANE_RELAYS,
    LANE_COUNT,
    LANE_NONE = LANE_COUNT /* it is open to anyone and never waits, so the loop runs it */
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
    const struct schema_field *headers; /* these two only describe */
    const struct schema_field *reply_headers;
    unsigned status;   /* on success; 0 for 200 */
    size_t body_limit; /* 0: 1 MiB */
    bool handler_checks_body;
    bool segment_has_slashes;
    bool changes_nothing;   /* though it is no GET */
    bool has_dry_run;       /* with "dry_run", a call changes nothing, and succeeds with 200 */
    const char *reply_type; /* NULL: JSON */
    unsigned roles;         /* those that reach it besides admin, who reaches all but the fleet's */
    enum route_tenants tenants; /* unless it refuses them, ROLE_READ includes ROLE_EDIT */
    bool is_open_locally;       /* a local call needs no token */
    bool is_on_standby;         /* a standby serves it too */
    bool audited;               /* a fleet route's choice */
    enum lane lane;
};

enum route_realm route_realm_of(const char *path);

/* All that reach it. */
unsigned route_roles(const struct route *route);

/* Whether the caller may call it at all: for some site, and with some input. */
bool route_admits(const struct route *route, const struct caller *caller);

/* Whether a call that succeeds is recorded: any change outside the fleet's routes is. */
bool route_is_audited(const struct route *route, const struct call *call);

enum lane route_lane(const struct route *route, const struct caller *caller);

const char *route_reply_type(const struct route *route);
unsigned route_status(const struct route *route);
unsigned route_status_of(const struct route *route, const struct call *call);
size_t route_body_limit(const struct route *route);
