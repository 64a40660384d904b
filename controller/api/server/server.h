/*
 * The HTTP server, on libmicrohttpd. A few loops do the I/O of all connections, and the lanes run
 * the handlers, which may wait for an origin, a surrogate or the database.
 */
#pragma once

#include "common/base/address.h"
#include "common/base/words.h"
#include "controller/core/fleet.h"

struct server_settings {
    struct address listen;
    bool allow_plaintext; /* beyond loopback */
    struct words tls_names;
};

struct server;

/* `listener` is from acceptor_listen, and stays the caller's. NULL on failure. */
struct server *server_start(const struct server_settings *settings, int listener,
                            struct fleet *fleet, struct error *error);

/* Waits for the handlers that are running, so call fleet_stop first. */
void server_stop(struct server *server);
