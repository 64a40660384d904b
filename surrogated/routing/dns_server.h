/* Serves dns_answer over UDP and TCP, on a loop of its own. Start and stop it from another thread.
 */
#pragma once

#include "surrogated/routing/dns.h"

enum {
    DNS_MAX_CONNECTIONS = 256
};

struct dns_server;

/*
 * Listens on all of the addresses, or on none and returns NULL. An IPv6 wildcard takes only IPv6.
 * The router and the counters must outlive the server.
 */
struct dns_server *dns_server_start(const struct address *addresses, size_t count,
                                    struct router *router, struct dns_counters *counters,
                                    struct error *error);

/* The address as bound: for port 0, with the port that UDP and TCP got. */
const struct address *dns_server_address(const struct dns_server *server, size_t index);

/* In UDP replies a second to one network. It is 0 at first, which is no limit. */
void dns_server_set_rate_limit(struct dns_server *server, int64_t rate);

/* Closes all its sockets, ends its thread and frees it. Takes NULL. */
void dns_server_stop(struct dns_server *server);

void dns_server_probe(struct dns_server *server);
