/*
 * Looks up host names on threads of its own. An answer is used for 5 s, and after that until a new
 * one has come.
 */
#pragma once

#include "common/base/address.h"
#include "surrogated/runtime/loop.h"

struct resolver;

enum {
    HOST_MAX_ADDRESSES = 8
};

/* In the order in which to try them. */
struct host_addresses {
    size_t count;
    struct address items[HOST_MAX_ADDRESSES];
};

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

struct resolver *resolver_create(void);
void resolver_free(struct resolver *resolver);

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
