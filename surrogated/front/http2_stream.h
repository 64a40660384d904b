/* One stream of an HTTP/2 connection: its request, its exchange, and the flow of both bodies. */
#pragma once

#include "surrogated/front/http2_head.h"
#include "surrogated/front/protocol.h"

struct http2_stream {
    struct list_link link;
    struct connection *connection;
    nghttp2_session *session;
    int32_t id;
    struct task wake;
    struct http2_head head;
    struct exchange *exchange;

    struct body *upload;
    int64_t uploaded;
    size_t unacknowledged; /* taken, but its window is not given back until the body has room */

    bool has_begun;
    bool is_deferred;     /* its reply waits for the exchange */
    bool has_ended_early; /* its reply is sent, and its request is not; it has no exchange then */
    int64_t last_progress;
};

/* Its user data in nghttp2 is set. */
struct http2_stream *http2_stream_create(struct connection *connection, nghttp2_session *session,
                                         int32_t id);
void http2_stream_free(struct http2_stream *stream);

/* As the request's frames come. */
void http2_stream_start(struct http2_stream *stream, bool has_body);
void http2_stream_take_data(struct http2_stream *stream, struct span data);
void http2_stream_end_request(struct http2_stream *stream);

/* When the reply has been sent while the client is still sending. */
void http2_stream_end_early(struct http2_stream *stream);

void http2_stream_add_burden(const struct http2_stream *stream, struct body_burden *burden);

/* Resets it if the client has held it up for too long. `last_sent` is when any stream sent data. */
void http2_stream_check_progress(struct http2_stream *stream, int64_t last_sent);
