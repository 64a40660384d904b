#include "controller/api/server/access.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "controller/api/routes/routes.h"
#include "controller/auth/token_forms.h"
#include "controller/auth/tokens.h"
#include "controller/members/enrolment.h"
#include "controller/members/known.h"

#define FLEET_ROLES (ROLE_JOIN | ROLE_SURROGATE)

static bool identify_operator(struct transaction *transaction, struct call *call)
{
    return (tokens_identify(transaction, &call->caller) && !(call->caller.role & FLEET_ROLES)) ||
           REFUSE(&call->fault, FAULT_UNAUTHORIZED,
                  "this is not an operator's token, such as the controller's admin.token");
}

static bool identify_surrogate(struct transaction *transaction, struct call *call)
{
    if (!tokens_identify(transaction, &call->caller))
        return enrolment_identify(transaction, &call->caller, &call->fault);
    return call->caller.role == ROLE_JOIN ||
           REFUSE(&call->fault, FAULT_UNAUTHORIZED,
                  "this is an operator's token; a surrogate needs the controller's join.token");
}

static bool identify(struct call *call, enum route_realm realm)
{
    if (realm == REALM_FLEET && enrolment_recognise(call->fleet, &call->caller))
        return true;
    struct transaction *transaction = db_read(call->fleet->db);
    bool known = realm == REALM_FLEET ? identify_surrogate(transaction, call)
                                      : identify_operator(transaction, call);
    return known ? db_finish(transaction, &call->fault.error)
                 : fleet_abandon(transaction, &call->fault);
}

static bool read_bearer(struct call *call, const char *authorization, enum route_realm realm)
{
    struct span offered = span_of(authorization ? authorization : "");
    if (!span_equal_nocase(span_cut(&offered, ' '), SPAN("Bearer")))
        return REFUSE(&call->fault, FAULT_UNAUTHORIZED,
                      "send \"Authorization: Bearer\" with a token, such as the controller's %s",
                      realm == REALM_FLEET ? "join.token" : "admin.token");
    /* Only digests are compared, so the time that a look-up takes tells nothing of a secret. */
    return token_forms_admit(call->fleet, span_trim(offered), &call->caller.digest, &call->fault);
}

static bool check_role(struct call *call, const struct route *route)
{
    const struct caller *caller = &call->caller;
    if (route_admits(route, caller))
        return true;
    if (route_roles(route) & caller->role)
        return REFUSE(&call->fault, FAULT_FORBIDDEN,
                      "the token \"%s\" is only for some sites, and %s %s is about the whole fleet",
                      caller->token, route->method, route->path);
    if (caller->role == ROLE_JOIN)
        return REFUSE(&call->fault, FAULT_UNAUTHORIZED, "a join token is only for joining");
    if (caller->role == ROLE_SURROGATE)
        return REFUSE(&call->fault, FAULT_UNAUTHORIZED, "this route takes a join token");
    return REFUSE(&call->fault, FAULT_FORBIDDEN,
                  "the token \"%s\" has the role %s, which does not allow %s %s", caller->token,
                  role_name(caller->role), route->method, route->path);
}

bool access_admit(struct call *call, const char *method, const char *path,
                  const char *authorization, const struct route **route)
{
    enum route_realm realm = route_realm_of(path);
    struct fault lost = {0};
    *route = route_find(method, path, &call->segment, &lost);
    if (*route && !(*route)->is_on_standby && !fleet_require_active(call->fleet, &call->fault))
        return false;
    bool open = *route ? route_roles(*route) & ROLE_ANYONE : realm == REALM_OUTSIDE;
    open |= *route && (*route)->is_open_locally && call->is_local && !authorization;
    if (open)
        call->caller.role = ROLE_ANYONE;
    else if (!read_bearer(call, authorization, realm) || !identify(call, realm))
        return false;
    if (*route)
        return open || check_role(call, *route);
    call->fault = lost;
    return false;
}

bool access_is_immediate(struct fleet *fleet, const char *method, const char *path,
                         const char *authorization)
{
    if (!authorization)
        return true;
    if (route_realm_of(path) == REALM_FLEET) {
        struct span offered = span_of(authorization);
        span_cut(&offered, ' ');
        struct pki_digest digest = pki_digest_of(span_trim(offered));
        return known_find(fleet, digest.text, &(struct known_surrogate){0});
    }
    char *segment = NULL;
    const struct route *route = route_find(method, path, &segment, &(struct fault){0});
    free(segment);
    return route && route_roles(route) & ROLE_ANYONE;
}

bool access_check_name(struct call *call)
{
    const char *own = call->caller.surrogate;
    const char *given = field_text(call->query, "name");
    return !*own || strcmp(own, given) == 0 ||
           REFUSE(&call->fault, FAULT_FORBIDDEN, "this %s is for surrogate \"%s\", not \"%s\"",
                  call->caller.role == ROLE_JOIN ? "token" : "credential", own, given);
}

static bool check_site_field(struct call *call, const json_t *input)
{
    return !field_is_set(input, "site") || call_check_site(call, field_text(input, "site"));
}

bool access_check_sites(struct call *call, const struct route *route)
{
    if (!caller_tenant(&call->caller))
        return true;
    if (route->tenants == TENANTS_BY_SEGMENT)
        return call_check_site(call, call->segment);
    return check_site_field(call, call->query) && check_site_field(call, call->body);
}

bool access_confirm(struct call *call, const struct route *route)
{
    return (route->is_on_standby || fleet_require_active(call->fleet, &call->fault)) &&
           (call->caller.role == ROLE_ANYONE || identify(call, route_realm_of(route->path)));
}
