/*
 * What the files of a transfer share.
 *
 *   RESOLVING ──► UNRESOLVED ──► end
 *       ├──── an idle connection ────┐
 *       └──► DIALLING ──────────► CONNECTED: any TLS handshake, the request, the reply ──► end
 *               ▲                    │
 *               └────────────────────┘ the idle connection was dead, or the other TLS name is tried
 */
#pragma once

#include <assert.h>

#include "surrogated/upstream/connection.h"
#include "surrogated/upstream/dial.h"
#include "surrogated/upstream/request_writer.h"
#include "surrogated/upstream/transfer.h"

#define TRANSFER_TAG TAG('x', 'f', 'e', 'r')

struct transfers {
    struct transfers_options options;
    struct upstream_pool *pool;
};

enum transfer_state {
    TRANSFER_RESOLVING,
    TRANSFER_UNRESOLVED, /* it fails on the next turn, since transfer_start must not end it */
    TRANSFER_DIALLING,
    TRANSFER_CONNECTED,
};

struct transfer {
    type_tag tag;
    enum transfer_state state;
    struct transfers *owner;
    const struct transfer_handler *handler;
    void *context;
    struct task wake;
    struct event *timer;

    /* Getting a connection. */
    struct upstream_tls tls;
    const char *other_tls_name; /* NULL unless the server's own and the Host's are both allowed */
    atomic_bool *wants_host_as_tls_name;
    bool has_host_as_tls_name;
    bool has_changed_tls_name;
    struct resolver_query query;
    struct host_addresses addresses;
    struct origin_networks networks; /* those that are about its server */
    const char *unresolved;          /* why it has none */
    struct dial *dial;
    struct upstream_connection *connection;
    size_t idle_rank;
    bool is_repeatable;
    bool is_reused;         /* the connection was idle */
    int64_t written_before; /* to it, by earlier transfers */

    struct request_writer writer;
    enum request_progress sending;
    bool is_tunnel;
    bool owes_continue;

    struct reply_reader reader;
    int64_t received; /* bytes, with the head */
    int status;
    bool is_paused;            /* by the handler */
    enum stream_status source; /* what the last read said */

    int64_t timeout;
    int64_t connect_timeout;
    int64_t dial_timeout;
    int64_t body_timeout;
    int64_t least_progress;
    int64_t uncounted; /* bytes since the last progress */
    int64_t last_progress;
    int64_t dialled_at;
    int64_t sent_at;
    int64_t answered_at;
    bool was_slowed;

    int port;
    char host[]; /* then the TLS names */
};

/* For each call from outside: by the loop, the connection, the dial or the transfer's user. */
static inline struct transfer *transfer_checked(void *pointer)
{
    struct transfer *transfer = TAGGED(struct transfer, pointer, TRANSFER_TAG);
    assert((transfer->state == TRANSFER_DIALLING) == (transfer->dial != NULL));
    if (transfer->state == TRANSFER_CONNECTED)
        assert(transfer->connection && transfer->connection->user == transfer);
    else
        assert(!transfer->connection && !transfer->sent_at && !transfer->status);
    return transfer;
}

/* ---- transfer_start.c ---- */

/* Begins to make a new connection. */
void transfer_dial(struct transfer *transfer);

/* ---- transfer.c ---- */

/* Ends it. `why` may be NULL. */
void transfer_fail(struct transfer *transfer, const char *what, const char *why);

/* Both send what they can of the request. Only the second may end it, and is then true. */
void transfer_send(struct transfer *transfer);
bool transfer_send_or_end(struct transfer *transfer);

/* The callbacks of its timer and of its connection. */
void transfer_check_progress(int fd, short what, void *argument);
void transfer_on_connection(void *user, short what);
