/* A request that no client is behind: a probe, a health check, or one of the controller's. */
#pragma once

#include "common/plan/plan.h"

struct own_request {
    struct buffer target;
    struct span host; /* these two point into the site */
    struct span tls_name;
    struct buffer lines; /* the request_headers and any signature, each "Name: value\r\n" */
};

/* For the facts' method and target, by their plan. */
struct own_request own_request_make(const struct site *site, const struct plan *plan,
                                    const struct request_facts *facts, const struct origin *origin);

/* For a target below the origin's path. No rule applies, but the site's request_headers do. */
struct own_request own_request_make_check(const struct site *site, const struct origin_pool *pool,
                                          const struct origin *origin, struct span method,
                                          const char *target);

void own_request_free(struct own_request *request);
