/* What the client sends on its streams: from ngtcp2 to nghttp3, and from there to the requests. */
#include "surrogated/front/quic/http3.h"

/* ---- nghttp3's callbacks ---- */

/* NULL if the request is over, or is about to be reset. */
static struct http3_stream *wanted(void *pointer)
{
    struct http3_stream *stream = pointer ? as_http3_stream(pointer) : NULL;
    return stream && stream->has_request &&
                   !list_has(&stream->http3->to_reset, &stream->as_to_reset)
               ? stream
               : NULL;
}

static struct span text_of(const nghttp3_rcbuf *buffer)
{
    nghttp3_vec text = nghttp3_rcbuf_get_buf(buffer);
    return (struct span){(const char *)text.base, text.len};
}

static int on_begin_head(nghttp3_conn *conn, int64_t id, void *argument, void *of_stream)
{
    (void)of_stream;
    return nghttp3_conn_set_stream_user_data(conn, id, http3_stream_add(as_http3(argument), id));
}

static bool usually_has_body(struct span method)
{
    return span_equal(method, SPAN("POST")) || span_equal(method, SPAN("PUT")) ||
           span_equal(method, SPAN("PATCH")) || span_equal(method, SPAN("CONNECT"));
}

static int on_field(nghttp3_conn *conn, int64_t id, int32_t token, nghttp3_rcbuf *name,
                    nghttp3_rcbuf *value, uint8_t flags, void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)flags;
    struct http3_stream *stream = wanted(of_stream);
    if (!stream)
        return 0;
    stream->announces_body |=
        token == NGHTTP3_QPACK_TOKEN_CONTENT_LENGTH ||
        (token == NGHTTP3_QPACK_TOKEN__METHOD && usually_has_body(text_of(value)));
    return request_stream_add_field(&stream->member.request, text_of(name), text_of(value))
               ? 0
               : http3_dismiss(as_http3(argument), LIMIT_OF_HEAD);
}

static int on_trailer(nghttp3_conn *conn, int64_t id, int32_t token, nghttp3_rcbuf *name,
                      nghttp3_rcbuf *value, uint8_t flags, void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)token, (void)flags;
    struct http3_stream *stream = wanted(of_stream);
    return !stream || request_stream_skip_trailer(&stream->member.request, text_of(name),
                                                  text_of(value))
               ? 0
               : http3_dismiss(as_http3(argument), LIMIT_OF_HEAD);
}

/*
 * A head does not say whether a body follows, and some clients end the stream in a later packet. A
 * GET that was taken to have a body would pass the cache by.
 */
static int on_end_head(nghttp3_conn *conn, int64_t id, int is_last, void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)argument;
    struct http3_stream *stream = wanted(of_stream);
    if (stream && stream->announces_body && !is_last)
        request_stream_end_head(&stream->member.request, true);
    else if (stream)
        stream->awaits_sign_of_body = true;
    return 0;
}

static void settle_body(struct http3_stream *stream, bool has_body)
{
    if (stream->awaits_sign_of_body)
        request_stream_end_head(&stream->member.request, has_body);
    stream->awaits_sign_of_body = false;
}

static int on_data(nghttp3_conn *conn, int64_t id, const uint8_t *data, size_t length,
                   void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)argument;
    struct http3_stream *stream = wanted(of_stream);
    if (!stream)
        return 0;
    settle_body(stream, true);
    request_stream_take_data(&stream->member.request, (struct span){(const char *)data, length});
    return 0;
}

/* nghttp3 has compared the body with Content-Length. */
static int on_end_request(nghttp3_conn *conn, int64_t id, void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)argument;
    struct http3_stream *stream = wanted(of_stream);
    if (!stream)
        return 0;
    stream->has_all_of_request = true;
    settle_body(stream, false);
    if (stream->member.request.state == REQUEST_STREAM_ENDED_EARLY)
        http3_stream_drop_request(stream);
    else
        request_stream_end_request(&stream->member.request);
    return 0;
}

static int on_body_acknowledged(nghttp3_conn *conn, int64_t id, uint64_t length, void *argument,
                                void *of_stream)
{
    (void)conn, (void)id, (void)argument;
    http3_stream_note_acknowledged(as_http3_stream(of_stream), length);
    return 0;
}

/* For a malformed request, and for one that comes after the last GOAWAY. */
static int on_refused(nghttp3_conn *conn, int64_t id, uint64_t code, void *argument,
                      void *of_stream)
{
    (void)conn;
    http3_stream_reset(
        of_stream ? as_http3_stream(of_stream) : http3_stream_add(as_http3(argument), id), code);
    return 0;
}

const nghttp3_callbacks http3_callbacks = {
    .begin_headers = on_begin_head,
    .recv_header = on_field,
    .recv_trailer = on_trailer,
    .end_headers = on_end_head,
    .recv_data = on_data,
    .end_stream = on_end_request,
    .acked_stream_data = on_body_acknowledged,
    .reset_stream = on_refused,
};

/* ---- ngtcp2's callbacks. It reads no stream before the handshake is complete. ---- */

static struct http3 *http3_of(void *argument)
{
    return as_http3(as_quic_connection(argument)->http3);
}

static int take_priority_update(struct http3 *http3, const struct control_item *update)
{
    if (update->stream_id % 4 || update->stream_id / 4 >= http3->streams_allowed)
        return NGHTTP3_ERR_H3_ID_ERROR;
    stream_turns_update(&http3->requests, (int64_t)(update->stream_id / 4), update->bytes);
    return 0;
}

static nghttp3_ssize take_finding(struct http3 *http3, int64_t id, enum control_finding finding,
                                  const struct control_item *item)
{
    if (finding == CONTROL_BYTES)
        return nghttp3_conn_read_stream(http3->conn, id, (const uint8_t *)item->bytes.data,
                                        item->bytes.length, false);
    if (finding == CONTROL_UPDATE)
        return take_priority_update(http3, item);
    return finding == CONTROL_BAD_UPDATE ? NGHTTP3_ERR_H3_FRAME_ERROR
                                         : NGHTTP3_ERR_H3_FRAME_UNEXPECTED;
}

/* Returns how many bytes the client may send anew, or an error of nghttp3's. */
static nghttp3_ssize read_one_way(struct http3 *http3, int64_t id, struct span input, bool is_last)
{
    assert(id / 4 < HTTP3_MOST_ONE_WAY_STREAMS);
    size_t length = input.length;
    nghttp3_ssize outcome = 0;
    struct control_item item;
    for (enum control_finding finding;
         outcome >= 0 && (finding = control_read(&http3->one_way_streams[id / 4], &input, &item));)
        outcome = take_finding(http3, id, finding, &item);
    if (outcome >= 0 && is_last)
        outcome = nghttp3_conn_read_stream(http3->conn, id, NULL, 0, true);
    return outcome < 0 ? outcome : (nghttp3_ssize)length;
}

/* Only the streams' windows hold uploads back, so that a slow one does not stall the others. */
static int on_stream_bytes(ngtcp2_conn *conn, uint32_t flags, int64_t id, uint64_t offset,
                           const uint8_t *data, size_t length, void *argument, void *of_stream)
{
    (void)offset, (void)of_stream;
    struct http3 *http3 = http3_of(argument);
    bool is_last = flags & NGTCP2_STREAM_DATA_FLAG_FIN;
    nghttp3_ssize framing =
        ngtcp2_is_bidi_stream(id)
            ? nghttp3_conn_read_stream(http3->conn, id, data, length, is_last)
            : read_one_way(http3, id, (struct span){(const char *)data, length}, is_last);
    if (framing < 0)
        return http3_fail(http3, (int)framing);
    ngtcp2_conn_extend_max_offset(conn, length);
    return is_last ? 0 : ngtcp2_conn_extend_max_stream_offset(conn, id, (uint64_t)framing);
}

static int on_acknowledged(ngtcp2_conn *conn, int64_t id, uint64_t offset, uint64_t length,
                           void *argument, void *of_stream)
{
    (void)conn, (void)offset, (void)of_stream;
    struct http3 *http3 = http3_of(argument);
    int outcome = nghttp3_conn_add_ack_offset(http3->conn, id, length);
    return outcome == 0 ? 0 : http3_fail(http3, outcome);
}

static int on_more_window(ngtcp2_conn *conn, int64_t id, uint64_t limit, void *argument,
                          void *of_stream)
{
    (void)conn, (void)limit, (void)of_stream;
    struct http3 *http3 = http3_of(argument);
    const struct http3_stream *stream = http3_stream_find(http3, id);
    bool is_held_back = stream && stream->has_request && stream->member.standing.is_held_back;
    int outcome = is_held_back ? 0 : nghttp3_conn_unblock_stream(http3->conn, id);
    return outcome == 0 ? 0 : http3_fail(http3, outcome);
}

/* The client sends no more of its request. That is as we asked, if the reply is complete. */
static int on_reset(ngtcp2_conn *conn, int64_t id, uint64_t size, uint64_t code, void *argument,
                    void *of_stream)
{
    (void)conn, (void)size, (void)code, (void)of_stream;
    if (!ngtcp2_is_bidi_stream(id))
        return 0;
    struct http3 *http3 = http3_of(argument);
    struct http3_stream *stream = http3_stream_find(http3, id);
    if (!stream)
        stream = http3_stream_add(http3, id);
    if (stream->has_request && !stream->has_all_of_request)
        http3_stream_reset(stream, stream->member.request.state == REQUEST_STREAM_ENDED_EARLY
                                       ? NGHTTP3_H3_NO_ERROR
                                       : NGHTTP3_H3_REQUEST_INCOMPLETE);
    return 0;
}

static int on_closed(ngtcp2_conn *conn, uint32_t flags, int64_t id, uint64_t code, void *argument,
                     void *of_stream)
{
    (void)flags, (void)of_stream;
    struct http3 *http3 = http3_of(argument);
    int outcome = nghttp3_conn_close_stream(http3->conn, id, code);
    if (outcome != 0 && outcome != NGHTTP3_ERR_STREAM_NOT_FOUND)
        return http3_fail(http3, outcome);
    struct http3_stream *stream = http3_stream_find(http3, id);
    if (stream) {
        http3_stream_abort_request(stream);
        http3_stream_remove(stream);
    }
    if (ngtcp2_is_bidi_stream(id))
        ngtcp2_conn_extend_max_streams_bidi(conn, 1);
    return 0;
}

static int on_more_streams(ngtcp2_conn *conn, uint64_t limit, void *argument)
{
    (void)conn;
    struct http3 *http3 = http3_of(argument);
    http3->streams_allowed = limit;
    nghttp3_conn_set_max_client_streams_bidi(http3->conn, limit);
    return 0;
}

void http3_add_stream_callbacks(ngtcp2_callbacks *callbacks)
{
    callbacks->recv_stream_data = on_stream_bytes;
    callbacks->acked_stream_data_offset = on_acknowledged;
    callbacks->extend_max_stream_data = on_more_window;
    callbacks->stream_reset = on_reset;
    callbacks->stream_close = on_closed;
    callbacks->extend_max_remote_streams_bidi = on_more_streams;
}
