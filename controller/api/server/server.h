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

/* A port of 0 in the settings is replaced by the real one. NULL on failure. */
struct server *server_start(struct server_settings *settings, struct fleet *fleet,
                            struct error *error);

/* Waits for the handlers that are running, so call fleet_stop first. */
void server_stop(struct server *server);
