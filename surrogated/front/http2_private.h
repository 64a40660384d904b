/* What an HTTP/2 connection and its streams know of each other. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "surrogated/front/pacing.h"
#include "surrogated/front/stream_set.h"

#define HTTP2_TAG TAG('h', 't', 'p', '2')
#define HTTP2_STREAM_TAG TAG('h', '2', 's', 't')

struct http2 {
    type_tag tag;
    struct connection *connection;
    nghttp2_session *session; /* NULL if it could not be made */
    struct stream_set streams;
    struct buffer output;
    struct pacing pacing;
    bool is_blocked; /* the socket takes no more output */
    bool has_queued_goaway;
    int64_t last_written;
    int head_frames; /* CONTINUATION frames in a row */
};

struct http2_stream {
    type_tag tag;
    int32_t id;
    nghttp2_session *session;
    struct set_member member;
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
    return CONTAINER_OF(link, struct http2_stream, member.link);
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
