/* Writes one exchange's reply to a stream as HTTP/1.1. */
#pragma once

#include "surrogated/runtime/stream.h"
#include "surrogated/serve/exchange.h"

enum framing {
    FRAMING_NONE,
    FRAMING_LENGTH,
    FRAMING_CHUNKS,
    FRAMING_CLOSE
};

/* Zeroed at first, and by http1_reply_clear. */
struct http1_reply {
    struct buffer text; /* a head or framing that is yet to be sent */
    bool has_begun;
    enum framing framing;
    size_t chunk_left;
    bool body_ended;
};

enum http1_progress {
    HTTP1_SENT,     /* all of it */
    HTTP1_WAITING,  /* for the exchange */
    HTTP1_BLOCKED,  /* by the client */
    HTTP1_YIELDING, /* to other connections: it has had its turn */
    HTTP1_FAILED,   /* the body, or the connection */
};

/* Queues a 1xx. */
void http1_reply_interim(struct http1_reply *writer, const struct response *interim);

/* Queues the head. It clears `keeps_alive` if only closing can end the body. */
void http1_reply_begin(struct http1_reply *writer, const struct reply *reply, bool is_version_1_0,
                       bool *keeps_alive);

/* Sends what it can, and sets `moved` if that was anything. */
enum http1_progress http1_reply_send(struct http1_reply *writer, struct stream *stream,
                                     struct exchange *exchange, bool *moved);

void http1_reply_clear(struct http1_reply *writer);
