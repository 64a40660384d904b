/*
 * The listening ports and the workers. Each worker is a loop with its own socket on every port, so
 * the kernel spreads the connections and no two workers share one. All calls are from main.
 */
#pragma once

#include "surrogated/serve/exchange.h"

struct front;

/* The workers are the loops numbered from 0. */
struct front *front_create(size_t worker_count, int64_t client_timeout);

/* Before front_start. A port 0 in `address` is replaced by the one that the system chose. */
bool front_listen(struct front *front, enum port port, struct address *address,
                  struct error *error);

void front_start(struct front *front, const struct service *service);

/* Stops accepting, and lets the clients' requests that are under way finish. */
void front_drain(struct front *front);
size_t front_connection_count(const struct front *front);

/* Closes what is still open, ends the workers and frees the front. */
void front_stop(struct front *front);
