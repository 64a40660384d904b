/* DNS over TCP (RFC 7766): the connections of one loop, and for that loop alone. */
#pragma once

#include "common/base/list.h"
#include "surrogated/routing/dns.h"

/* Set the first three, and leave the rest zero. */
struct dns_tcp {
    const struct dns_responder *responder;
    size_t max_connections;
    int64_t idle_timeout;    /* how long a client may take to complete its next query */
    struct list connections; /* from the longest idle on */
    size_t count;
};

/* Takes over a non-blocking socket. At the limit, the longest idle connection makes room. */
void dns_tcp_add(struct dns_tcp *tcp, int fd, const struct address *client);

void dns_tcp_close_all(struct dns_tcp *tcp);
