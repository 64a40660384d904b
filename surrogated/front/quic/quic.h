/*
 * HTTP/3, as the workers see it. Each worker has an endpoint, with a socket on each UDP port. The
 * first byte of a connection ID names the worker, so a connection stays with its worker whatever
 * address its client sends from.
 *
 * A build without the libraries has absent.c in place of the files that need them.
 */
#pragma once

#include "surrogated/front/connection.h"

struct quic_endpoint;
struct quic_socket;

struct quic_keys {
    /* For stateless resets and address tokens, which must outlast a restart. */
    unsigned char lasting[32];
    unsigned char of_tickets[32];
};

/* ---- From main ---- */

/* False, and what to do about it, in a build without HTTP/3. Then no socket may be opened. */
bool quic_check_build(struct error *error);

/* One for each worker. They are freed once the workers have stopped. */
struct quic_endpoint *quic_endpoints_create(size_t count);
void quic_endpoints_free(struct quic_endpoint *all);

/* ---- On a worker's loop, for its own endpoint among `all` ---- */

/* `make_room` is posted when a client finds --max-connections reached. */
void quic_enter(struct quic_endpoint *all, struct connections *connections, struct task *make_room);
void quic_set_keys(struct quic_endpoint *all, const struct quic_keys *keys);

/* Once no worker has a socket any more. */
void quic_leave(struct quic_endpoint *all);

/* It does not take `fd` over. If that is inherited, all workers are given the same. */
struct quic_socket *quic_socket_open(struct quic_endpoint *all, int fd, bool is_inherited);

/*
 * A retired socket takes no new connections, and asks its clients to finish. It must stay open for
 * those, unlike a listener of TCP.
 */
void quic_socket_retire(struct quic_socket *socket, bool is_retired);
bool quic_socket_is_used(const struct quic_socket *socket);

/* With any connections that it still has. */
void quic_socket_close(struct quic_socket *socket);
