/* What a connection and the version of HTTP that it speaks know of each other. */
#pragma once

#include "surrogated/front/connection.h"
#include "surrogated/runtime/stream.h"

#define NO_DEADLINE INT64_MAX

/* What a protocol tells its connection to do. */
enum next {
    NEXT_GO_ON,  /* call again, after other connections have had their turn */
    NEXT_WAIT,   /* for the socket or a wake */
    NEXT_READ,   /* the same, but it needs more input however much there is */
    NEXT_END,    /* close in good order; the client sends nothing more */
    NEXT_LINGER, /* the same, but closing at once could reset the connection and lose a reply */
    NEXT_BREAK,  /* close, so that the client can tell that something is missing */
};

struct connection {
    struct list_link link;
    struct connections *owner;
    struct stream stream;
    struct task wake;
    enum port port;
    bool is_tls;
    struct address client;
    int64_t idle_since; /* as of the last allowance */
    int64_t deadline;

    struct buffer input;
    size_t taken; /* of the input */
    bool input_ended;

    const struct protocol *protocol;
    void *state; /* the protocol's */
};

struct protocol {
    void (*open)(struct connection *connection); /* optional, as is `close` */
    enum next (*advance)(struct connection *connection);

    /* Its deadline has passed. */
    enum next (*expire)(struct connection *connection);

    /* Frees the state. True if only a reset would show the client that a reply is cut off. */
    bool (*close)(struct connection *connection);
};

extern const struct protocol http1_protocol, http2_protocol;

static inline struct span connection_unread(const struct connection *connection)
{
    return span_skip(buffer_span(&connection->input), connection->taken);
}

static inline const struct tuning *connection_tuning(const struct connection *connection)
{
    return tuning_now(connection->owner->service->tunings);
}

/* Gives the client its timeout, from now. */
static inline void connection_allow_time(struct connection *connection)
{
    connection->idle_since = clock_steady();
    connection->deadline = connection->idle_since + connection_tuning(connection)->client_timeout;
}

/* For a connection that has no request under way. */
enum next connection_await_request(struct connection *connection);

/* What the exchanges of this connection have in common. */
static inline struct arrival connection_arrival(struct connection *connection, struct task *wake)
{
    return (struct arrival){
        .port = connection->port,
        .client = &connection->client,
        .certificate = connection->port == PORT_PEER
                           ? SSL_get0_peer_certificate(connection->stream.ssl)
                           : NULL,
        .wake = wake,
    };
}

/* Logs a refusal that is due to one of our limits. */
void connection_log_limit(const struct connection *connection, int status, const char *reason);
