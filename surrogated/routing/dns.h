/* Authoritative DNS for the routing table's names: bytes in, bytes out, and no I/O. */
#pragma once

#include "common/base/buffer.h"
#include "surrogated/routing/dns_counters.h"
#include "surrogated/routing/dns_limiter.h"
#include "surrogated/routing/router.h"

enum {
    DNS_MAX_QUERY = 4096, /* what the transports take; a query has no use for more */
    DNS_MAX_UDP = 1232,   /* fits IPv6's least MTU, so that no reply is fragmented */
};

/* What one loop answers with. */
struct dns_responder {
    struct router *router;
    struct dns_counters *counters;
    struct dns_limiter *limiter; /* or NULL */
};

/*
 * Replaces the contents of `reply`. Neither message has TCP's length before it. False if nothing is
 * to be sent: the message is itself a reply, is shorter than a header, or is over the rate limit.
 */
bool dns_answer(const struct dns_responder *responder, struct span message,
                const struct address *source, enum dns_transport transport, struct buffer *reply);
