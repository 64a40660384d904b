/* What a connection and the version of HTTP that it speaks know of each other. */
#pragma once

#include "common/base/memory.h"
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

/*
 * For how long a client must have kept us waiting before its connection may give way to another:
 * between requests, and inside one.
 */
#define IDLE_BEFORE_DISPLACED SECOND
#define STALLED_BEFORE_DISPLACED (5 * SECOND)

/* What a connection holds, and how little it is used. */
struct survey {
    struct body_burden burden;
    int64_t displaceable_from; /* steady; NO_DEADLINE while the client waits for us */
};

struct connection {
    type_tag tag;
    struct list_link link;
    struct connections *owner;
    struct stream stream; /* its `fd` is -1 for QUIC, whose connections share sockets */
    struct task wake;
    enum port port;
    bool is_tls;
    struct address client;
    int64_t idle_since; /* when connection_allow_time was last called */
    int64_t deadline;
    struct budget_account *payer;
    int64_t paid;                 /* what `payer` is charged for its memory */
    struct list_link as_stranger; /* on the fleet's ports, until it has shown a certificate */

    struct buffer input;
    size_t taken; /* of the input */
    bool input_ended;

    const struct protocol *protocol; /* the stage that it is in */
    void *state; /* the protocol's, if that has an `open` and a `close`; else NULL */
};

struct protocol {
    void (*open)(struct connection *connection); /* optional, as is `close` */
    enum next (*advance)(struct connection *connection);

    /* Its deadline has passed. */
    enum next (*expire)(struct connection *connection);

    /* Frees the state. True if only a reset would show the client that a reply is cut off. */
    bool (*close)(struct connection *connection);

    /* Optional. It corrects a survey that takes the connection for idle, with its own buffers. */
    void (*survey)(const struct connection *connection, struct survey *survey);
};

extern const struct protocol http1_protocol, http2_protocol;

static inline struct span connection_unread(const struct connection *connection)
{
    return span_skip(buffer_span(&connection->input), connection->taken);
}

static inline const struct runtime_config *connection_config(const struct connection *connection)
{
    return config_now(connection->owner->service->configs);
}

/* Gives the client its timeout, from now. */
static inline void connection_allow_time(struct connection *connection)
{
    connection->idle_since = loop_time();
    connection->deadline = connection->idle_since + connection_config(connection)->client_timeout;
}

/* For a connection that has no request under way. */
enum next connection_await_request(struct connection *connection);

/* A client's connection that has no socket, and is encrypted. `protocol` has been opened. */
struct connection *connections_adopt(struct connections *connections, const struct address *client,
                                     const struct protocol *protocol, void *state);

/* As its `wake` does, but at once. It may close. Not from within its own protocol. */
void connection_advance(struct connection *connection);

struct survey connection_survey(const struct connection *connection);

/* Closes it at once. Not from within its own protocol. */
void connection_drop(struct connection *connection);

static inline struct connection *connection_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct connection, link);
}
