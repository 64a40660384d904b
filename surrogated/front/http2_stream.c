#include "surrogated/front/http2_stream.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

/*
 * A reset tells the client to stop sending (RFC 9113 section 8.1). But some clients, curl 7 among
 * them, lose the reply if the reset follows at once. Until then its window holds the upload back.
 */
#define RESET_AFTER_EARLY_REPLY SECOND

enum {
    STREAM_MEMORY = 768 /* ours and nghttp2's */
};

static void reset(struct http2_stream *stream, uint32_t code)
{
    nghttp2_submit_rst_stream(stream->session, NGHTTP2_FLAG_NONE, stream->id, code);
}

/* nghttp2 asks only as the client's windows allow, so those reach back to the origin. */
static ssize_t give_body(nghttp2_session *session, int32_t id, uint8_t *room, size_t most,
                         uint32_t *flags, nghttp2_data_source *source, void *argument)
{
    (void)session, (void)id, (void)argument;
    struct http2_stream *stream = source->ptr;
    size_t given = 0;
    struct piece piece;
    enum body_status status;
    while ((status = exchange_peek(stream->exchange, &piece)) == BODY_READY && given < most) {
        size_t length = MIN(piece.length, most - given);
        if (piece_copy(&piece, 0, length, (char *)room + given)) {
            exchange_advance(stream->exchange, length);
            given += length;
        } else if (!exchange_rescue(stream->exchange)) {
            return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
        }
    }
    stream->last_progress = clock_steady();
    *flags |= status == BODY_END ? NGHTTP2_DATA_FLAG_EOF : 0;
    if (given || status == BODY_END)
        return (ssize_t)given;
    stream->is_deferred = status == BODY_WAIT;
    return stream->is_deferred ? NGHTTP2_ERR_DEFERRED : NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

static void submit_interim(struct http2_stream *stream, const struct response *interim)
{
    struct http2_fields fields = {0};
    http2_fields_begin(&fields, interim->status, -1);
    http2_fields_add_lines(&fields, interim->field_text);
    size_t count;
    const nghttp2_nv *items = http2_fields_items(&fields, &count);
    nghttp2_submit_headers(stream->session, NGHTTP2_FLAG_NONE, stream->id, NULL, items, count,
                           NULL);
    buffer_free(&fields.items);
}

static void begin_reply(struct http2_stream *stream)
{
    for (const struct response *interim; (interim = exchange_interim(stream->exchange));)
        submit_interim(stream, interim);
    const struct reply *reply = exchange_reply(stream->exchange);
    if (!reply)
        return;
    stream->has_begun = true;
    struct http2_fields fields = {0};
    http2_fields_begin(&fields, reply->status, reply->length);
    http2_fields_add_lines(&fields, reply->stored_fields);
    http2_fields_add_lines(&fields, buffer_span(&reply->own_fields));
    size_t count;
    const nghttp2_nv *items = http2_fields_items(&fields, &count);
    nghttp2_data_provider body = {.source.ptr = stream, .read_callback = give_body};
    if (nghttp2_submit_response(stream->session, stream->id, items, count,
                                reply->has_body ? &body : NULL) != 0)
        reset(stream, NGHTTP2_INTERNAL_ERROR);
    buffer_free(&fields.items);
}

static void acknowledge_upload(struct http2_stream *stream)
{
    if (!stream->unacknowledged || (stream->upload && !body_room(stream->upload)))
        return;
    nghttp2_session_consume_stream(stream->session, stream->id, stream->unacknowledged);
    stream->unacknowledged = 0;
    stream->last_progress = clock_steady();
}

static void on_wake(struct task *task)
{
    struct http2_stream *stream = CONTAINER_OF(task, struct http2_stream, wake);
    acknowledge_upload(stream);
    if (!stream->has_begun) {
        begin_reply(stream);
    } else if (stream->is_deferred) {
        stream->is_deferred = false;
        nghttp2_session_resume_data(stream->session, stream->id);
    }
    task_post(&stream->connection->wake);
}

static void end_upload(struct http2_stream *stream, bool complete)
{
    if (!stream->upload)
        return;
    body_end(stream->upload, complete);
    body_release(stream->upload);
    stream->upload = NULL;
}

void http2_stream_start(struct http2_stream *stream, bool has_body)
{
    struct connection *connection = stream->connection;
    struct connection_info info = connection_describe(connection, &stream->wake);
    int status;
    const char *reason;
    struct request *request = info.request =
        http2_head_finish(&stream->head, has_body, &status, &reason);
    info.is_head = span_equal(buffer_span(&stream->head.method), SPAN("HEAD"));
    http2_head_free(&stream->head);
    if (!request) {
        connection_log_limit(connection, status, reason);
        stream->exchange = exchange_refuse(connection->owner->service, &info, status, reason);
        begin_reply(stream);
        return;
    }
    request->is_secure = connection->is_tls;
    if (request->body_length != 0) {
        info.upload = stream->upload = body_create(&stream->wake, connection->payer);
        body_expect(stream->upload, request->body_length);
        body_relay(stream->upload);
    }
    stream->exchange = exchange_start(connection->owner->service, &info);
    begin_reply(stream);
}

void http2_stream_take_data(struct http2_stream *stream, struct span data)
{
    stream->unacknowledged += data.length;
    stream->uploaded += (int64_t)data.length;
    if (stream->upload && stream->uploaded > connection_config(stream->connection)->max_upload) {
        connection_log_limit(stream->connection, 413, EXCHANGE_UPLOAD_TOO_LARGE);
        end_upload(stream, false);
        if (stream->has_begun) {
            reset(stream, NGHTTP2_CANCEL);
        } else {
            exchange_interrupt(stream->exchange, 413, EXCHANGE_UPLOAD_TOO_LARGE);
            begin_reply(stream);
        }
    }
    if (stream->upload)
        body_append(stream->upload, data);
    acknowledge_upload(stream);
}

void http2_stream_end_request(struct http2_stream *stream)
{
    end_upload(stream, true);
}

void http2_stream_end_early(struct http2_stream *stream)
{
    exchange_close(stream->exchange);
    stream->exchange = NULL;
    end_upload(stream, false);
    stream->unacknowledged = 0;
    stream->has_ended_early = true;
    stream->last_progress = clock_steady();
}

void http2_stream_check_progress(struct http2_stream *stream, int64_t last_sent)
{
    int64_t now = clock_steady();
    if (stream->has_ended_early) {
        if (now - stream->last_progress >= RESET_AFTER_EARLY_REPLY)
            reset(stream, NGHTTP2_NO_ERROR);
        return;
    }
    bool awaits_request = !stream->exchange || (stream->upload && !stream->unacknowledged);
    bool awaits_window = stream->has_begun && !stream->is_deferred;
    /* With a window of its own it only waits its turn, as long as other streams move. */
    if (awaits_window &&
        nghttp2_session_get_stream_remote_window_size(stream->session, stream->id) > 0)
        stream->last_progress = MAX(stream->last_progress, last_sent);
    if (!awaits_request && !awaits_window)
        stream->last_progress = now;
    if (now - stream->last_progress > connection_config(stream->connection)->client_timeout)
        reset(stream, NGHTTP2_CANCEL);
}

void http2_stream_add_burden(const struct http2_stream *stream, struct body_burden *burden)
{
    burden->memory += STREAM_MEMORY + (int64_t)stream->head.size * (stream->exchange ? 0 : 2);
    if (stream->exchange)
        exchange_add_burden(stream->exchange, burden);
}

struct http2_stream *http2_stream_create(struct connection *connection, nghttp2_session *session,
                                         int32_t id)
{
    struct http2_stream *stream = memory_allocate(sizeof *stream);
    *stream = (struct http2_stream){
        .connection = connection, .session = session, .id = id, .last_progress = clock_steady()};
    task_init(&stream->wake, on_wake);
    nghttp2_session_set_stream_user_data(session, id, stream);
    return stream;
}

void http2_stream_free(struct http2_stream *stream)
{
    if (stream->exchange)
        exchange_close(stream->exchange);
    end_upload(stream, false);
    task_cancel(&stream->wake);
    http2_head_free(&stream->head);
    free(stream);
}
