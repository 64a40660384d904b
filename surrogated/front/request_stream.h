/*
 * One request and its reply on a connection that multiplexes them, whichever version of HTTP that
 * speaks. It gathers the head, starts the exchange, relays the upload under flow control, and gives
 * out the reply. The transport makes the frames: it calls the functions here as they arrive and as
 * it has room to send, and is called back through its `transport_ops`.
 *
 *   READING_HEAD ──► AWAITING_REPLY ──► SENDING ──► [ENDED_EARLY]
 *                                        ▲   │
 *                                        │   ▼
 *                                    AWAITING_BODY
 */
#pragma once

#include "common/base/tag.h"
#include "surrogated/front/stream_head.h"
#include "surrogated/http/priority.h"
#include "surrogated/serve/exchange.h"

struct request_stream;

/* The head of a reply or of a 1xx. It points into the exchange, so the transport must copy it. */
struct reply_head {
    bool is_interim;
    bool has_body; /* which the transport then takes with request_stream_pull */

    /* For reply_head_next. Each is emptied as it is given out. */
    struct span status;
    struct span length;
    struct fields parsed;
    struct span lines;

    struct priority_signal priority; /* of the fields that have been given out */
};

/*
 * Takes the next field, beginning with ":status". A name may have capitals, unless the field has an
 * id: then it is field_name_of that.
 */
bool reply_head_next(struct reply_head *head, struct field *field);

enum reset_reason {
    RESET_NO_ERROR,  /* the reply is complete, and the rest of the request is not wanted */
    RESET_CANCELLED, /* the client was too slow, or sent too much */
    RESET_INTERNAL_ERROR,
};

/* These only queue frames. None may call a function of the stream, or free it. */
struct transport_ops {
    const char *version;   /* as the access log gives it: "HTTP/2.0" */
    int64_t stream_memory; /* about what an open stream costs, with the library's share */

    /* False if the head cannot be queued. */
    bool (*send_head)(struct request_stream *stream, struct reply_head *head);

    /* After request_stream_pull gave BODY_WAIT: it is time to pull again. */
    void (*resume_body)(struct request_stream *stream);

    /* Lets the client send that many more bytes of its upload. */
    void (*extend_window)(struct request_stream *stream, size_t length);

    /* Whether the client's window for this stream has room for more of the reply. */
    bool (*has_send_window)(struct request_stream *stream);

    void (*reset)(struct request_stream *stream, enum reset_reason reason);

    /* Before the reply's body is first pulled, and whenever the client changes its mind. */
    void (*set_priority)(struct request_stream *stream, struct priority priority);

    /* While it is held back, none of its reply's body is sent, so that other streams get a turn. */
    void (*hold_back)(struct request_stream *stream, bool is_held_back);
};

/* What the streams of one client's connection share. It outlasts them. */
struct transport {
    const struct transport_ops *ops;
    const struct service *service;
    const struct address *client;
    struct budget_account *payer;
    bool is_secure;
    struct task *flush; /* posted when a stream may have queued frames outside a call from it */
};

enum request_stream_state {
    REQUEST_STREAM_READING_HEAD,   /* it has no exchange yet */
    REQUEST_STREAM_AWAITING_REPLY, /* for the exchange to have the reply's head */
    REQUEST_STREAM_SENDING,        /* the head is queued, and the transport pulls any body */
    REQUEST_STREAM_AWAITING_BODY,  /* for the exchange to have more of the reply's body */
    REQUEST_STREAM_ENDED_EARLY,    /* the reply is sent and the request is not; no exchange now */
};

/* A part of the transport's own stream, which may read it. It must not move. */
struct request_stream {
    type_tag tag;
    enum request_stream_state state;
    const struct transport *transport;
    struct task wake;
    struct stream_head head;
    struct exchange *exchange;
    int64_t last_progress; /* steady */
    int64_t held_until;    /* steady; 0 unless the head of an early error waits for its body */
    struct priority_signal client_priority;
    struct priority_signal reply_priority;
    struct priority priority; /* of the two, once it has replied */

    struct body *upload; /* NULL without a body, or once that has ended */
    int64_t uploaded;
    size_t withheld; /* bytes taken, whose window is not given back until the upload has room */
};

void request_stream_open(struct request_stream *stream, const struct transport *transport);

/* In any state. An upload that has not ended fails. */
void request_stream_close(struct request_stream *stream);

static inline bool request_stream_has_replied(const struct request_stream *stream)
{
    return stream->state != REQUEST_STREAM_READING_HEAD &&
           stream->state != REQUEST_STREAM_AWAITING_REPLY;
}

/* ---- As the request arrives. ---- */

/* False if the head is so far above the limit that the connection should be closed. */
bool request_stream_add_field(struct request_stream *stream, struct span name, struct span value);

/* The same for a trailer, which is only counted. */
bool request_stream_skip_trailer(struct request_stream *stream, struct span name,
                                 struct span value);

/* Starts the exchange, or refuses the request. The reply's head may be sent at once. */
void request_stream_end_head(struct request_stream *stream, bool has_body);

/* These two may come in any state. Without an exchange they do nothing. */
void request_stream_take_data(struct request_stream *stream, struct span data);
void request_stream_end_request(struct request_stream *stream);

/* For a PRIORITY_UPDATE, in any state. It replaces the request's Priority field, even a later one.
 */
void request_stream_update_priority(struct request_stream *stream, struct priority_signal priority);

/* ---- As the reply leaves ---- */

/*
 * Copies up to `most` bytes of the reply's body, and sets `length`. `most` is above 0.
 * BODY_READY: there are some. BODY_END: there may be some, and they are the last.
 * BODY_WAIT: none until `resume_body` is called. BODY_FAILED: the transport resets the stream.
 */
enum body_status request_stream_pull(struct request_stream *stream, char *room, size_t most,
                                     size_t *length);

/*
 * The bytes that lie ready in one piece, which may be none. `keeper` is set to a body that keeps
 * them where they are for as long as it is retained, or to NULL.
 */
struct piece request_stream_peek(struct request_stream *stream, struct body **keeper);

/* As request_stream_pull, for some of those bytes, where a keeper makes a copy needless. */
enum body_status request_stream_advance(struct request_stream *stream, size_t length);

/* The whole reply has been sent while the client is still sending its request. */
void request_stream_end_early(struct request_stream *stream);

/* ---- About once a second ---- */

/*
 * Resets the stream if the client has held it up for longer than --client-timeout.
 * `last_sent` is when any stream of the connection last sent data.
 */
void request_stream_check_progress(struct request_stream *stream, int64_t last_sent);

/* Adds what the stream holds, for the client memory budget. */
void request_stream_add_burden(const struct request_stream *stream, struct body_burden *burden);
