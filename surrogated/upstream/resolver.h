/*
 * The addresses of host names, for all loops. It keeps each answer for its TTL, and renews it on a
 * loop of its own when the name is next asked for. The last answer stands while name servers fail.
 */
#pragma once

#include "surrogated/runtime/loop.h"
#include "surrogated/upstream/lookup.h"

struct resolver;

enum resolution {
    RESOLUTION_FOUND,
    RESOLUTION_FAILED,
    RESOLUTION_WAIT
};

/* Zeroed at first. It must not move while it waits. */
struct resolver_query {
    struct host *host;
    struct waiter waiter;
};

/* With no name servers, those of /etc/resolv.conf are asked. */
struct resolver *resolver_create(const struct address *servers, size_t count);
void resolver_free(struct resolver *resolver);

/* For a reload. Every answer expires. */
void resolver_set_servers(struct resolver *resolver, const struct address *servers, size_t count);

/*
 * Sets `addresses`, each with the port, or else `failure`. After RESOLUTION_WAIT, `wake` is posted
 * when it is time to ask again.
 */
enum resolution resolver_ask(struct resolver *resolver, struct resolver_query *query,
                             const char *name, int port, struct host_addresses *addresses,
                             const char **failure, struct task *wake);
void resolver_cancel(struct resolver *resolver, struct resolver_query *query);

/* The last answer, or no addresses. It starts no look-up. */
struct host_addresses resolver_recall(struct resolver *resolver, const char *name, int port);
