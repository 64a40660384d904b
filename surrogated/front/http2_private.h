/* What an HTTP/2 connection and its streams know of each other. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "surrogated/front/pacing.h"
#include "surrogated/front/protocol.h"
#include "surrogated/front/request_stream.h"

#define HTTP2_TAG TAG('h', 't', 'p', '2')
#define HTTP2_STREAM_TAG TAG('h', '2', 's', 't')

/* A PRIORITY_UPDATE that came before its request. */
struct early_update {
    int32_t id;
    struct priority_signal priority;
};

struct http2 {
    type_tag tag;
    struct connection *connection;
    struct transport transport;
    nghttp2_session *session; /* NULL if it could not be made */
    struct list streams;
    struct buffer output;
    struct pacing pacing;
    bool is_blocked; /* the socket takes no more output */
    bool has_queued_goaway;
    int64_t last_written;
    int64_t last_data_sent;
    int64_t last_stream_closed;
    int64_t resets_paid_until; /* a leaky bucket: each reset moves it ahead */
    int head_frames;           /* CONTINUATION frames in a row */

    /* The rest is http2_priority.c's. */
    int32_t last_id; /* of the streams that it has opened */
    struct early_update early_updates[16];
    bool is_in_turn;      /* of starved replies */
    uint8_t turn_urgency; /* theirs */
    size_t run;           /* bytes of DATA since a turn began or ended, or was found needless */
};

/* A stream's place among the others. */
struct standing {
    struct priority priority;
    uint64_t sent;
    bool has_ended;
    bool is_held_back; /* until the turn ends */
};

struct http2_stream {
    type_tag tag;
    int32_t id;
    nghttp2_session *session;
    struct list_link link;
    struct standing standing;
    struct request_stream request;
};

static inline struct http2 *as_http2(void *pointer)
{
    return TAGGED(struct http2, pointer, HTTP2_TAG);
}

static inline struct http2_stream *as_http2_stream(void *pointer)
{
    return TAGGED(struct http2_stream, pointer, HTTP2_STREAM_TAG);
}

static inline struct http2_stream *http2_stream_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct http2_stream, link);
}

/* NULL for the connection itself, and for a stream that is closed or was never accepted. */
static inline struct http2_stream *http2_stream_find(nghttp2_session *session, int32_t id)
{
    void *stream = nghttp2_session_get_stream_user_data(session, id);
    return stream ? as_http2_stream(stream) : NULL;
}

/* ---- http2_stream.c ---- */

extern const struct transport_ops http2_ops;

void http2_stream_add(struct http2 *http2, int32_t id);
void http2_stream_remove(struct http2 *http2, struct http2_stream *stream);

/* ---- http2_priority.c ---- */

void http2_priority_open(struct http2 *http2, struct http2_stream *stream);
void http2_priority_update(struct http2 *http2, const nghttp2_ext_priority_update *update);

/* After each DATA frame that is sent. */
void http2_priority_note_data(struct http2 *http2, const nghttp2_frame_hd *frame);

/* When nghttp2 has nothing to send. True if streams were held back, and now go on. */
bool http2_priority_end_turn(struct http2 *http2);
