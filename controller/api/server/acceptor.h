/*
 * The one port, which speaks both TLS and plain HTTP. A thread accepts connections, and passes each
 * on once its first bytes show its kind.
 */
#pragma once

#include "common/base/address.h"
#include "controller/api/server/greeting.h"

struct acceptor;

/* Runs on the acceptor's thread, so it must not wait. It takes over the descriptor. */
typedef void acceptor_receiver(void *context, int fd, const struct address *client,
                               enum connection_kind kind);

/* The listening socket, or -1. A port of 0 in `address` is replaced by the real one. */
int acceptor_listen(struct address *address, struct error *error);

/* It holds at most `files` connections that have sent nothing, and leaves the listener open. */
struct acceptor *acceptor_open(int listener, size_t files, acceptor_receiver *receive,
                               void *context, struct error *error);

/* The receiver is not called afterwards. */
void acceptor_close(struct acceptor *acceptor);
