/*
 * A thread that drives one daemon of libmicrohttpd, and so does all the I/O of its connections.
 * Nothing on it may wait. A connection whose request is with another thread is suspended.
 */
#pragma once

#include <microhttpd.h>

#include "controller/api/server/connections.h"
#include "controller/core/waiter.h"

struct loop;
struct channel; /* one connection of a loop */

/* The daemon's callbacks. The first gets `context`. */
struct loop_callbacks {
    MHD_AccessHandlerCallback on_request;
    MHD_RequestCompletedCallback on_completed;
    size_t (*on_unescape)(void *context, struct MHD_Connection *connection, char *text);
    void *context;
};

/* NULL on failure. */
struct loop *loop_start(enum connection_kind kind, struct connections *connections,
                        struct loop_callbacks callbacks, struct error *error);

/* From any thread. It takes over the descriptor. */
void loop_add(struct loop *loop, int fd, const struct address *client);

/* Returns once every suspended request has been resumed. No request may be suspended anew. */
void loop_stop(struct loop *loop);

/* In a request's callback. Until it is resumed, the loop tells `waiter` of the time and a hangup.
 */
struct channel *loop_suspend(struct MHD_Connection *connection, struct waiter *waiter);

/* From any thread. The request's callback is then called again. */
void loop_resume(struct channel *channel);

struct address loop_client_of(struct MHD_Connection *connection);
