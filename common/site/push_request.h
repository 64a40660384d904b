/*
 * How an origin is asked when no client has asked: by a surrogate for a push, and by the controller
 * for a size or a sitemap. Both must get the same reply. key_pushed_host gives the host.
 */
#pragma once

#include "common/site/site.h"

#define PUSH_USER_AGENT "surrogated"

/*
 * Whether X-Forwarded-Proto says https. `has_tls_port`: clients can reach the surrogate over TLS,
 * on a port of its own or on a load balancer's.
 */
static inline bool push_is_secure(const struct site *site, struct span target, bool has_tls_port)
{
    return has_tls_port || site_rule(site, target)->redirect_https;
}
