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

/*
 * It holds at most `files` connections that have sent nothing. A port of 0 in `address` is replaced
 * by the real one. NULL on failure.
 */
struct acceptor *acceptor_open(struct address *address, size_t files, acceptor_receiver *receive,
                               void *context, struct error *error);

/* The receiver is not called afterwards. */
void acceptor_close(struct acceptor *acceptor);
