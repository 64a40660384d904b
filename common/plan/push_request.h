/*
 * How an origin is asked when no client has asked: by a surrogate for a push, and by the controller
 * for a size or a sitemap. Both must get the same reply.
 */
#pragma once

#include "common/plan/plan.h"

#define PUSH_USER_AGENT "surrogated"

/* The site's first host that is no wildcard, or else its first origin's. */
struct span push_host(const struct site *site);

/*
 * Makes the plan of such a request, into a zeroed one, and returns its facts. `has_tls_port`:
 * clients can reach the surrogate over TLS, on a port of its own or on a load balancer's.
 */
struct request_facts push_plan(struct plan *plan, const struct site *site, struct span target,
                               bool has_tls_port);

/* The variant_id of that plan. */
uint64_t push_variant_id(const struct site *site, struct span target, bool has_tls_port);

enum push_verdict {
    PUSH_WELCOME,
    PUSH_ON_REQUEST, /* by a pin or a prefetch, but not by a placement */
    PUSH_USELESS,    /* it bypasses the cache, or the surrogate answers for it */
};

enum push_verdict push_judge(const struct site *site, struct span target);
