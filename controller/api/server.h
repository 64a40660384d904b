/*
 * The HTTP server, on libmicrohttpd. Each connection has its own thread, so a handler may wait for
 * an origin, a surrogate or the database without holding up another caller.
 */
#pragma once

#include "common/address.h"
#include "controller/api/tokens.h"

struct server;

/* A port of 0 in `address` is replaced by the real one. NULL on failure. */
struct server *server_start(struct address *address, struct fleet *fleet,
                            const struct tokens *tokens, struct error *error);

/* Waits for the handlers that are running, so call fleet_stop first. */
void server_stop(struct server *server);
