/* The connections of one worker. Each reads a request, relays its reply, and goes on to the next.
 */
#pragma once

#include <stdatomic.h>

#include "surrogated/serve/exchange.h"

struct connections {
    const struct service *service;
    int64_t timeout; /* how long a client may keep us waiting */
    bool draining;
    struct list all;
    atomic_size_t count; /* any thread may read it */
};

/* Takes the socket over. */
void connections_add(struct connections *connections, int fd, enum port port,
                     const struct address *client);

/* Closes those that have kept us waiting too long. Call it about once a second. */
void connections_sweep(struct connections *connections);

/* Closes all but the clients with a request under way, and those once they have their replies. */
void connections_drain(struct connections *connections);

void connections_close_all(struct connections *connections);
