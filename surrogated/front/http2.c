/* HTTP/2 on one connection, through nghttp2: frames in, frames out, and the limits on a client. */
#include "surrogated/front/http2_private.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */

enum {
    SPARING_WRITE_SIZE = 8 * 1024,
    FIRST_OUTPUT_ROOM = 32 * 1024, /* Growing to this by steps would copy its bytes again. */
    WRITES_A_TURN = 16,
    MAX_FRAMES_A_HEAD = 256,
};

static void dismiss(struct http2 *http2, const char *limit)
{
    if (!http2->has_queued_goaway)
        log_recurring("closed the HTTP/2 connection of %s: it is above the limit of %s",
                      address_format_host(&http2->connection->client).text, limit);
    http2->has_queued_goaway = true;
    nghttp2_session_terminate_session(http2->session, NGHTTP2_ENHANCE_YOUR_CALM);
}

/* ---- nghttp2's callbacks ---- */

static bool is_request(const nghttp2_frame *frame)
{
    return frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST;
}

static bool ends_stream(const nghttp2_frame *frame)
{
    return (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) &&
           frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
}

static int on_begin_frame(nghttp2_session *session, const nghttp2_frame_hd *frame, void *argument)
{
    (void)session;
    struct http2 *http2 = as_http2(argument);
    http2->head_frames = frame->type == NGHTTP2_CONTINUATION ? http2->head_frames + 1 : 0;
    if (http2->head_frames > MAX_FRAMES_A_HEAD)
        dismiss(http2, "256 frames for one head");
    return 0;
}

/* nghttp2 takes new streams until the GOAWAY has left, which then says that none was processed. */
static int on_begin_headers(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    (void)session;
    struct http2 *http2 = as_http2(argument);
    if (is_request(frame) && !http2->has_queued_goaway)
        http2_stream_add(http2, frame->hd.stream_id);
    return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_length, const uint8_t *value, size_t value_length, uint8_t flags,
                     void *argument)
{
    (void)flags;
    struct http2_stream *stream = http2_stream_find(session, frame->hd.stream_id);
    if (!stream || (is_request(frame) ? request_stream_add_field : request_stream_skip_trailer)(
                       &stream->member.request, (struct span){(const char *)name, name_length},
                       (struct span){(const char *)value, value_length}))
        return 0;
    dismiss(as_http2(argument), LIMIT_OF_HEAD);
    return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

/* RFC 9113 section 8.2.1. By itself, nghttp2 would drop the field and go on. */
static int on_invalid_header(nghttp2_session *session, const nghttp2_frame *frame,
                             const uint8_t *name, size_t name_length, const uint8_t *value,
                             size_t value_length, uint8_t flags, void *argument)
{
    (void)session, (void)frame, (void)name, (void)name_length, (void)value, (void)value_length;
    (void)flags, (void)argument;
    return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t length, void *argument)
{
    (void)flags, (void)argument;
    /* Only the streams' windows hold uploads back, so that a slow one does not stall the others. */
    nghttp2_session_consume_connection(session, length);
    struct http2_stream *stream = http2_stream_find(session, id);
    if (stream)
        request_stream_take_data(&stream->member.request,
                                 (struct span){(const char *)data, length});
    return 0;
}

static void take_priority_update(struct http2 *http2, const nghttp2_ext_priority_update *update)
{
    if (update->stream_id % 2) /* An even one would be a push. */
        stream_turns_update(
            &http2->streams, update->stream_id / 2,
            (struct span){(const char *)update->field_value, update->field_value_len});
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    struct http2_stream *stream = http2_stream_find(session, frame->hd.stream_id);
    bool is_last = ends_stream(frame);
    if (frame->hd.type == NGHTTP2_PRIORITY_UPDATE)
        take_priority_update(as_http2(argument), frame->ext.payload);
    else if (stream && is_request(frame))
        request_stream_end_head(&stream->member.request, !is_last);
    else if (stream && is_last)
        request_stream_end_request(&stream->member.request);
    return 0;
}

static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    int32_t id = frame->hd.stream_id;
    bool is_data = frame->hd.type == NGHTTP2_DATA;
    bool is_last = ends_stream(frame);
    struct http2_stream *stream = is_data || is_last ? http2_stream_find(session, id) : NULL;
    if (stream && is_data)
        stream_turns_note_sent(&as_http2(argument)->streams, &stream->member, frame->hd.length,
                               is_last);
    if (stream && is_last && nghttp2_session_get_stream_remote_close(session, id) == 0)
        request_stream_end_early(&stream->member.request);
    return 0;
}

static int on_stream_closed(nghttp2_session *session, int32_t id, uint32_t code, void *argument)
{
    struct http2 *http2 = as_http2(argument);
    struct http2_stream *stream = http2_stream_find(session, id);
    if (!stream)
        return 0;
    const struct request_stream *request = &stream->member.request;
    bool is_reset = (code != NGHTTP2_NO_ERROR && request->state != REQUEST_STREAM_ENDED_EARLY) ||
                    !request_stream_has_replied(request);
    if (is_reset && !stream_set_count_reset(&http2->streams))
        dismiss(http2, LIMIT_OF_RESETS);
    nghttp2_session_set_stream_user_data(session, id, NULL);
    http2_stream_remove(http2, stream);
    return 0;
}

/* ---- The connection ---- */

static ssize_t next_frame(struct http2 *http2, const uint8_t **frame)
{
    ssize_t length = nghttp2_session_mem_send(http2->session, frame);
    return length == 0 && stream_turns_end(&http2->streams)
               ? nghttp2_session_mem_send(http2->session, frame)
               : length;
}

/* False if nghttp2 has failed. */
static bool gather_frames(struct http2 *http2)
{
    bool is_sparing = http2->connection->stream.is_sparing;
    const uint8_t *frame;
    ssize_t length = 0;
    while (http2->output.length < (is_sparing ? SPARING_WRITE_SIZE : http2->pacing.write_size) &&
           (length = next_frame(http2, &frame)) > 0) {
        if (!http2->output.data && !is_sparing)
            buffer_reserve(&http2->output, FIRST_OUTPUT_ROOM);
        buffer_append(&http2->output, frame, (size_t)length);
    }
    return length >= 0;
}

/* Frames are chosen as late as can be: only once the socket has taken all that came before. */
static enum stream_status write_frames(struct http2 *http2, size_t *sent)
{
    struct stream *stream = &http2->connection->stream;
    enum stream_status status = stream_flush(stream);
    if (status == STREAM_OK && !http2->output.length && !gather_frames(http2))
        return STREAM_BROKEN;
    if (status == STREAM_OK && http2->output.length)
        status = stream_write(stream, buffer_span(&http2->output), &(struct piece){0}, sent);
    buffer_consume(&http2->output, *sent);
    if (status == STREAM_BLOCKED)
        pacing_note_blocked(&http2->pacing, stream);
    else if (!http2->is_blocked)
        pacing_note_taken(&http2->pacing, *sent);
    return status;
}

static enum next send_frames(struct http2 *http2)
{
    for (int writes = 0; writes < WRITES_A_TURN; writes++) {
        size_t sent = 0;
        enum stream_status status = write_frames(http2, &sent);
        if (status == STREAM_BROKEN)
            return NEXT_BREAK;
        if (status == STREAM_BLOCKED && (sent || !http2->is_blocked))
            http2->last_written = clock_steady();
        http2->is_blocked = status == STREAM_BLOCKED;
        if (http2->is_blocked)
            return NEXT_WAIT;
        if (!http2->output.length && !nghttp2_session_want_write(http2->session)) {
            buffer_free(&http2->output);
            return NEXT_WAIT;
        }
        if (!sent)
            return NEXT_WAIT;
    }
    return NEXT_GO_ON;
}

static void queue_goaway(struct http2 *http2)
{
    if (!http2->has_queued_goaway)
        nghttp2_submit_goaway(http2->session, NGHTTP2_FLAG_NONE,
                              nghttp2_session_get_last_proc_stream_id(http2->session),
                              NGHTTP2_NO_ERROR, NULL, 0);
    http2->has_queued_goaway = true;
}

/* nghttp2 has limits of its own, past which the session cannot even send a GOAWAY. */
static bool receive(struct http2 *http2, struct span input)
{
    ssize_t outcome =
        nghttp2_session_mem_recv(http2->session, (const uint8_t *)input.data, input.length);
    if (outcome < 0)
        log_recurring("closed the HTTP/2 connection of %s: %s",
                      address_format_host(&http2->connection->client).text,
                      nghttp2_strerror((int)outcome));
    return outcome >= 0;
}

/* A client that does not read is not read either, or what we owe it would pile up. */
static enum next advance(struct connection *connection)
{
    struct http2 *http2 = as_http2(connection->state);
    if (!http2->session)
        return NEXT_BREAK;
    struct span input = connection_unread(connection);
    bool may_read = !http2->is_blocked ||
                    nghttp2_session_get_outbound_queue_size(http2->session) < 2 * MAX_STREAMS;
    if (input.length && may_read) {
        if (!receive(http2, input))
            return NEXT_BREAK;
        connection->taken += input.length;
    }
    if (connection->owner->draining)
        queue_goaway(http2);
    enum next next = send_frames(http2);
    if (next != NEXT_WAIT)
        return next;
    if (connection->input_ended)
        return NEXT_BREAK;
    if (http2->is_blocked)
        return NEXT_WAIT;
    if (!nghttp2_session_want_read(http2->session) && !nghttp2_session_want_write(http2->session))
        return NEXT_LINGER;
    return connection_unread(connection).length ? NEXT_GO_ON : NEXT_WAIT;
}

/* An HTTP/2 connection's deadline is always in the past, so every sweep calls this. */
static enum next expire(struct connection *connection)
{
    struct http2 *http2 = as_http2(connection->state);
    int64_t long_ago = clock_steady() - connection_config(connection)->client_timeout;
    if (http2->is_blocked)
        return http2->last_written < long_ago ? NEXT_BREAK : NEXT_WAIT;
    if (!http2->streams.members.first && http2->streams.last_closed >= long_ago)
        return NEXT_WAIT;
    if (!http2->streams.members.first)
        queue_goaway(http2);
    stream_set_check_progress(&http2->streams);
    return advance(connection);
}

static void *allocate(size_t size, void *unused)
{
    (void)unused;
    return memory_allocate(size);
}

static void recycle(void *block, void *unused)
{
    (void)unused;
    memory_recycle(block);
}

static void *allocate_zeroed(size_t count, size_t size, void *unused)
{
    (void)unused;
    return memory_zeroed(count, size);
}

static void *resize(void *block, size_t size, void *unused)
{
    (void)unused;
    return memory_resize(block, size, 1);
}

static void create_session(struct http2 *http2, nghttp2_session_callbacks *callbacks,
                           nghttp2_option *options)
{
    nghttp2_session_callbacks_set_on_begin_frame_callback(callbacks, on_begin_frame);
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_invalid_header_callback(callbacks, on_invalid_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
    nghttp2_option_set_no_auto_window_update(options, 1);
    nghttp2_option_set_no_closed_streams(options, 1);
    nghttp2_option_set_builtin_recv_extension_type(options, NGHTTP2_PRIORITY_UPDATE);
    nghttp2_option_set_max_send_header_block_length(options, 8 * HEAD_LIMIT);
    nghttp2_mem allocator = {NULL, allocate, recycle, allocate_zeroed, resize};
    if (nghttp2_session_server_new3(&http2->session, callbacks, http2, options, &allocator) != 0)
        return;
    const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, MAX_STREAMS},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, UPLOAD_WINDOW},
        {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
    };
    nghttp2_submit_settings(http2->session, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings));
    nghttp2_session_set_local_window_size(http2->session, NGHTTP2_FLAG_NONE, 0, CONNECTION_WINDOW);
}

static void open_http2(struct connection *connection)
{
    assert(connection->port == PORT_CLIENT);
    struct http2 *http2 = connection->state = memory_zeroed(1, sizeof *http2);
    http2->tag = HTTP2_TAG;
    http2->connection = connection;
    stream_set_init(&http2->streams, connection, &http2_ops);
    pacing_begin(&http2->pacing, &connection->stream);
    connection->deadline = 0;
    nghttp2_session_callbacks *callbacks = NULL;
    nghttp2_option *options = NULL;
    if (nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&options) == 0)
        create_session(http2, callbacks, options);
    nghttp2_session_callbacks_del(callbacks);
    nghttp2_option_del(options);
}

static bool close_http2(struct connection *connection)
{
    struct http2 *http2 = as_http2(connection->state);
    nghttp2_session_del(http2->session);
    list_each (link, &http2->streams.members)
        http2_stream_remove(http2, http2_stream_of(link));
    buffer_free(&http2->output);
    tag_clear(&http2->tag);
    free(http2);
    return false;
}

static void survey_http2(const struct connection *connection, struct survey *survey)
{
    const struct http2 *http2 = as_http2(connection->state);
    int64_t last_progress = stream_set_survey(&http2->streams, &survey->burden);
    survey->burden.memory += (int64_t)http2->output.capacity;
    bool is_idle = !http2->streams.members.first && !http2->is_blocked;
    survey->displaceable_from = (http2->is_blocked ? http2->last_written : last_progress) +
                                (is_idle ? IDLE_BEFORE_DISPLACED : STALLED_BEFORE_DISPLACED);
}

const struct protocol http2_protocol = {open_http2, advance, expire, close_http2, survey_http2};
