/* Whether a call's token or credential lets it reach a route. */
#pragma once

#include "controller/api/route.h"

/*
 * Finds the route, and sets the call's caller. `authorization` is the header's value, or NULL.
 * The route is set even if the caller is refused. Nobody without a token learns whether it exists.
 */
bool access_admit(struct call *call, const char *method, const char *path,
                  const char *authorization, const struct route **route);

/* Whether access_admit needs no query for this request. */
bool access_is_immediate(struct fleet *fleet, const char *method, const char *path,
                         const char *authorization);

/* Once the query is checked: a surrogate, or a join token that is bound, has only its own name. */
bool access_check_name(struct call *call);

/* Fails if a tenant's call names another's site. Ask after the query is checked, and the body. */
bool access_check_sites(struct call *call, const struct route *route);

/* Fails if the token was revoked while the body was on its way. */
bool access_confirm(struct call *call, const struct route *route);
