/* The connections of one worker, from their first byte to their closing. */
#pragma once

#include <openssl/ssl.h>
#include <stdatomic.h>

#include "common/base/tag.h"
#include "surrogated/serve/exchange.h"

/* Of all workers. */
struct connection_counts {
    atomic_size_t all;
    atomic_size_t of_clients; /* Peers keep idle ones open, which must not take clients' places. */
};

#define CONNECTIONS_TAG TAG('c', 'n', 'n', 's')

struct connections {
    type_tag tag;
    const struct service *service;
    SSL_CTX *tls;
    bool draining;
    struct list all;
    struct list strangers; /* on the peer and admin ports, without a certificate; oldest first */
    struct connection_counts *counts;
    struct task shed; /* when the budget is exhausted */
    int64_t next_shed;
};

/* Takes the socket over. */
void connections_add(struct connections *connections, int fd, enum port port, bool is_tls,
                     const struct address *client);

/* The share of --max-connections that is in use. */
double connections_crowding(const struct connections *connections);

/* Times out the connections whose deadline has passed. Call it about once a second. */
void connections_sweep(struct connections *connections);

/* Closes every connection, but lets a client with a request under way have its reply first. */
void connections_drain(struct connections *connections);

void connections_close_all(struct connections *connections);
