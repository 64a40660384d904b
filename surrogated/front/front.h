/*
 * The listening ports and the workers. Each worker is a loop with its own socket on every port, so
 * the kernel spreads the connections and no two workers share one. A socket that was inherited is
 * the same for all, and whichever is free accepts. All calls are from main.
 */
#pragma once

#include <openssl/ssl.h>

#include "surrogated/front/ports.h"

struct front;

/* The workers are the loops numbered from 0. */
struct front *front_create(size_t worker_count);

/*
 * Opens those of the ports that are not open yet, and sets `bound` to the address of each. They
 * replace the present ones at the next front_apply. On failure nothing has changed.
 */
bool front_bind(struct front *front, const struct front_port *ports, size_t count,
                struct address *bound, struct error *error);

/* Starts the workers, or gives them new ports and settings. `tls` may be NULL, and is not taken. */
void front_apply(struct front *front, const struct service *service,
                 const struct runtime_config *config, SSL_CTX *tls, const struct quic_keys *keys);

/*
 * A port of QUIC that is no longer wanted stays open until its connections have ended. This closes
 * those whose have, and is true while others remain.
 */
bool front_tidy(struct front *front);

void front_probe(struct front *front);

/* Stops accepting, and lets the clients' requests that are under way finish. */
void front_drain(struct front *front);

/* How many are open. It lasts as long as the front. */
const atomic_size_t *front_connections(const struct front *front);

/* Closes what is still open, ends the workers and frees the front. */
void front_stop(struct front *front);
