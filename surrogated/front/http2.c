/*
 * HTTP/2 on one connection, through nghttp2: frames in, frames out, and the limits on a client.
 * It is the transport of its request streams.
 */
#include "surrogated/front/protocol.h"

#include <nghttp2/nghttp2.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/front/request_stream.h"
#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */

#define HTTP2_TAG TAG('h', 't', 'p', '2')
#define HTTP2_STREAM_TAG TAG('h', '2', 's', 't')

enum {
    USUAL_FIELDS = 24, /* of a reply */
    MAX_STREAMS = 128,
    UPLOAD_WINDOW = 128 * 1024,
    CONNECTION_WINDOW = 1024 * 1024,
    WRITE_SIZE = 112 * 1024,
    SPARING_WRITE_SIZE = 8 * 1024,
    FIRST_OUTPUT_ROOM = 32 * 1024, /* Growing to this by steps would copy its bytes again. */
    WRITES_A_TURN = 16,

    /* A browser that leaves a page resets all its streams at once. Only a flood keeps that up. */
    RESETS_AT_ONCE = 500,
    RESETS_A_SECOND = 20,

    MAX_FRAMES_A_HEAD = 256,
};

struct http2 {
    type_tag tag;
    struct connection *connection;
    struct transport transport;
    nghttp2_session *session; /* NULL if it could not be made */
    struct list streams;
    struct buffer output;
    bool is_blocked; /* the socket takes no more output */
    bool has_queued_goaway;
    int64_t last_written;
    int64_t last_data_sent;
    int64_t last_stream_closed;
    int64_t resets_paid_until; /* a leaky bucket: each reset moves it ahead */
    int head_frames;           /* CONTINUATION frames in a row */
};

struct http2_stream {
    type_tag tag;
    int32_t id;
    nghttp2_session *session;
    struct list_link link;
    struct request_stream request;
};

static struct http2 *as_http2(void *pointer)
{
    return TAGGED(struct http2, pointer, HTTP2_TAG);
}

static struct http2_stream *as_stream(void *pointer)
{
    return TAGGED(struct http2_stream, pointer, HTTP2_STREAM_TAG);
}

static struct http2_stream *stream_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct http2_stream, link);
}

/* NULL for the connection itself, and for a stream that is closed or was never accepted. */
static struct http2_stream *find_stream(nghttp2_session *session, int32_t id)
{
    void *stream = nghttp2_session_get_stream_user_data(session, id);
    return stream ? as_stream(stream) : NULL;
}

static void add_stream(struct http2 *http2, int32_t id)
{
    struct http2_stream *stream = memory_allocate(sizeof *stream);
    stream->tag = HTTP2_STREAM_TAG;
    stream->id = id;
    stream->session = http2->session;
    list_append(&http2->streams, &stream->link);
    request_stream_open(&stream->request, &http2->transport);
    nghttp2_session_set_stream_user_data(http2->session, id, stream);
}

static void remove_stream(struct http2 *http2, struct http2_stream *stream)
{
    list_remove(&http2->streams, &stream->link);
    request_stream_close(&stream->request);
    tag_clear(&stream->tag);
    free(stream);
}

static void dismiss(struct http2 *http2, const char *limit)
{
    if (!http2->has_queued_goaway)
        log_recurring("closed the HTTP/2 connection of %s: it is above the limit of %s",
                      address_format_host(&http2->connection->client).text, limit);
    http2->has_queued_goaway = true;
    nghttp2_session_terminate_session(http2->session, NGHTTP2_ENHANCE_YOUR_CALM);
}

/* ---- What a request stream asks of its transport ---- */

static struct http2_stream *carrier_of(struct request_stream *request)
{
    return as_stream(CONTAINER_OF(request, struct http2_stream, request));
}

static ssize_t give_body(nghttp2_session *session, int32_t id, uint8_t *room, size_t most,
                         uint32_t *flags, nghttp2_data_source *source, void *argument)
{
    (void)session, (void)id, (void)argument;
    size_t length;
    enum body_status status =
        request_stream_pull(&as_stream(source->ptr)->request, (char *)room, most, &length);
    if (status == BODY_END)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return status == BODY_WAIT     ? NGHTTP2_ERR_DEFERRED
           : status == BODY_FAILED ? NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE
                                   : (ssize_t)length;
}

/*
 * nghttp2 copies the fields, and puts their names in lower case. A request's id never recurs, so in
 * HPACK's table it would only push out the fields that do.
 */
static bool send_head(struct request_stream *request, struct reply_head *head)
{
    struct http2_stream *stream = carrier_of(request);
    struct buffer list = {0};
    buffer_reserve(&list, USUAL_FIELDS * sizeof(nghttp2_nv));
    for (struct span name, value; reply_head_next(head, &name, &value);) {
        bool is_id = span_equal(name, SPAN(REQUEST_ID_FIELD));
        nghttp2_nv field = {(uint8_t *)name.data, (uint8_t *)value.data, name.length, value.length,
                            is_id ? NGHTTP2_NV_FLAG_NO_INDEX : NGHTTP2_NV_FLAG_NONE};
        buffer_append(&list, &field, sizeof field);
    }
    const nghttp2_nv *fields = (const void *)list.data;
    size_t count = list.length / sizeof *fields;
    nghttp2_data_provider body = {.source.ptr = stream, .read_callback = give_body};
    int outcome = head->is_interim ? nghttp2_submit_headers(stream->session, NGHTTP2_FLAG_NONE,
                                                            stream->id, NULL, fields, count, NULL)
                                   : nghttp2_submit_response(stream->session, stream->id, fields,
                                                             count, head->has_body ? &body : NULL);
    buffer_free(&list);
    return outcome == 0;
}

static void resume_body(struct request_stream *request)
{
    struct http2_stream *stream = carrier_of(request);
    nghttp2_session_resume_data(stream->session, stream->id);
}

static void extend_window(struct request_stream *request, size_t length)
{
    struct http2_stream *stream = carrier_of(request);
    nghttp2_session_consume_stream(stream->session, stream->id, length);
}

static bool has_send_window(struct request_stream *request)
{
    struct http2_stream *stream = carrier_of(request);
    return nghttp2_session_get_stream_remote_window_size(stream->session, stream->id) > 0;
}

static void reset(struct request_stream *request, enum reset_reason reason)
{
    static const uint32_t codes[] = {[RESET_NO_ERROR] = NGHTTP2_NO_ERROR,
                                     [RESET_CANCELLED] = NGHTTP2_CANCEL,
                                     [RESET_INTERNAL_ERROR] = NGHTTP2_INTERNAL_ERROR};
    struct http2_stream *stream = carrier_of(request);
    nghttp2_submit_rst_stream(stream->session, NGHTTP2_FLAG_NONE, stream->id, codes[reason]);
}

static const struct transport_ops http2_ops = {
    .version = "HTTP/2.0",
    .stream_memory = 768,
    .send_head = send_head,
    .resume_body = resume_body,
    .extend_window = extend_window,
    .has_send_window = has_send_window,
    .reset = reset,
};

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
        add_stream(http2, frame->hd.stream_id);
    return 0;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_length, const uint8_t *value, size_t value_length, uint8_t flags,
                     void *argument)
{
    (void)flags;
    struct http2_stream *stream =
        is_request(frame) ? find_stream(session, frame->hd.stream_id) : NULL;
    if (!stream)
        return 0; /* trailers are dropped */
    if (request_stream_add_field(&stream->request, (struct span){(const char *)name, name_length},
                                 (struct span){(const char *)value, value_length}))
        return 0;
    dismiss(as_http2(argument), "80 KiB for one head");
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
    struct http2_stream *stream = find_stream(session, id);
    if (stream)
        request_stream_take_data(&stream->request, (struct span){(const char *)data, length});
    return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    (void)argument;
    struct http2_stream *stream = find_stream(session, frame->hd.stream_id);
    bool is_last = ends_stream(frame);
    if (stream && is_request(frame))
        request_stream_end_head(&stream->request, !is_last);
    else if (stream && is_last)
        request_stream_end_request(&stream->request);
    return 0;
}

/* Resets that the client provokes cost as much as those that it sends. */
static void count_reset(struct http2 *http2)
{
    int64_t now = clock_steady();
    http2->resets_paid_until = MAX(http2->resets_paid_until, now) + SECOND / RESETS_A_SECOND;
    if (http2->resets_paid_until - now > RESETS_AT_ONCE * SECOND / RESETS_A_SECOND)
        dismiss(http2, "500 stream resets at once, and 20 a second");
}

static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    struct http2 *http2 = as_http2(argument);
    int32_t id = frame->hd.stream_id;
    if (frame->hd.type == NGHTTP2_DATA)
        http2->last_data_sent = clock_steady();
    if (!ends_stream(frame) || nghttp2_session_get_stream_remote_close(session, id) != 0)
        return 0;
    struct http2_stream *stream = find_stream(session, id);
    if (stream)
        request_stream_end_early(&stream->request);
    return 0;
}

static int on_stream_closed(nghttp2_session *session, int32_t id, uint32_t code, void *argument)
{
    struct http2 *http2 = as_http2(argument);
    struct http2_stream *stream = find_stream(session, id);
    if (!stream)
        return 0;
    if ((code != NGHTTP2_NO_ERROR && stream->request.state != REQUEST_STREAM_ENDED_EARLY) ||
        !request_stream_has_replied(&stream->request))
        count_reset(http2);
    nghttp2_session_set_stream_user_data(session, id, NULL);
    remove_stream(http2, stream);
    if (!http2->streams.first)
        http2->last_stream_closed = clock_steady();
    return 0;
}

/* ---- The connection ---- */

static enum next send_frames(struct http2 *http2)
{
    struct stream *stream = &http2->connection->stream;
    for (int writes = 0; writes < WRITES_A_TURN; writes++) {
        const uint8_t *frame;
        ssize_t length = 0;
        while (http2->output.length < (stream->is_sparing ? SPARING_WRITE_SIZE : WRITE_SIZE) &&
               (length = nghttp2_session_mem_send(http2->session, &frame)) > 0) {
            if (!http2->output.data && !stream->is_sparing)
                buffer_reserve(&http2->output, FIRST_OUTPUT_ROOM);
            buffer_append(&http2->output, frame, (size_t)length);
        }
        size_t sent = 0;
        enum stream_status status =
            http2->output.length
                ? stream_write(stream, buffer_span(&http2->output), &(struct piece){0}, &sent)
                : stream_flush(stream);
        if (length < 0 || status == STREAM_BROKEN)
            return NEXT_BREAK;
        if (sent)
            buffer_consume(&http2->output, sent);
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
    if (!http2->streams.first && http2->last_stream_closed >= long_ago)
        return NEXT_WAIT;
    if (!http2->streams.first)
        queue_goaway(http2);
    list_each (link, &http2->streams)
        request_stream_check_progress(&stream_of(link)->request, http2->last_data_sent);
    return advance(connection);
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
    nghttp2_option_set_max_send_header_block_length(options, 8 * HEAD_LIMIT);
    if (nghttp2_session_server_new2(&http2->session, callbacks, http2, options) != 0)
        return;
    const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, MAX_STREAMS},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, UPLOAD_WINDOW},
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
    http2->transport = (struct transport){
        .ops = &http2_ops,
        .service = connection->owner->service,
        .client = &connection->client,
        .payer = connection->payer,
        .is_secure = connection->is_tls,
        .flush = &connection->wake,
    };
    http2->last_stream_closed = clock_steady();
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
    list_each (link, &http2->streams)
        remove_stream(http2, stream_of(link));
    buffer_free(&http2->output);
    tag_clear(&http2->tag);
    free(http2);
    return false;
}

/* A stream that waits for us counts as moving, since each sweep renews its progress. */
static void survey_http2(const struct connection *connection, struct survey *survey)
{
    const struct http2 *http2 = as_http2(connection->state);
    int64_t last_progress = http2->last_stream_closed;
    survey->burden.memory += (int64_t)http2->output.capacity;
    list_each (link, &http2->streams) {
        request_stream_add_burden(&stream_of(link)->request, &survey->burden);
        last_progress = MAX(last_progress, stream_of(link)->request.last_progress);
    }
    bool is_idle = !http2->streams.first && !http2->is_blocked;
    survey->displaceable_from = (http2->is_blocked ? http2->last_written : last_progress) +
                                (is_idle ? IDLE_BEFORE_DISPLACED : STALLED_BEFORE_DISPLACED);
}

const struct protocol http2_protocol = {open_http2, advance, expire, close_http2, survey_http2};
