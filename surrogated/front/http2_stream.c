/* A stream of HTTP/2, as the transport of its request stream. */
#include "surrogated/front/http2_private.h"

#include "common/base/memory.h"

void http2_stream_add(struct http2 *http2, int32_t id)
{
    struct http2_stream *stream = memory_allocate(sizeof *stream);
    stream->tag = HTTP2_STREAM_TAG;
    stream->id = id;
    stream->session = http2->session;
    stream_set_add(&http2->streams, &stream->member, id / 2);
    nghttp2_session_set_stream_user_data(http2->session, id, stream);
}

void http2_stream_remove(struct http2 *http2, struct http2_stream *stream)
{
    stream_set_remove(&http2->streams, &stream->member);
    tag_clear(&stream->tag);
    memory_recycle(stream);
}

/* ---- What a request stream asks of its transport ---- */

static struct http2_stream *carrier_of(struct request_stream *request)
{
    return as_http2_stream(CONTAINER_OF(request, struct http2_stream, member.request));
}

static ssize_t give_body(nghttp2_session *session, int32_t id, uint8_t *room, size_t most,
                         uint32_t *flags, nghttp2_data_source *source, void *argument)
{
    (void)session, (void)id, (void)argument;
    struct http2_stream *stream = as_http2_stream(source->ptr);
    if (stream->member.standing.is_held_back)
        return NGHTTP2_ERR_DEFERRED;
    size_t length;
    enum body_status status =
        request_stream_pull(&stream->member.request, (char *)room, most, &length);
    if (status == BODY_END)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return status == BODY_WAIT     ? NGHTTP2_ERR_DEFERRED
           : status == BODY_FAILED ? NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE
                                   : (ssize_t)length;
}

/*
 * nghttp2 copies a name to put it in lower case, which that of a known field is already. A
 * request's id never recurs, so in HPACK's table it would only push out the fields that do.
 */
static nghttp2_nv name_value_of(const struct field *field)
{
    int flags = (field->id == FIELD_OTHER ? 0 : NGHTTP2_NV_FLAG_NO_COPY_NAME) |
                (field->id == FIELD_X_REQUEST_ID ? NGHTTP2_NV_FLAG_NO_INDEX : 0);
    return (nghttp2_nv){(uint8_t *)field->name.data, (uint8_t *)field->value.data,
                        field->name.length, field->value.length, (uint8_t)flags};
}

static bool send_head(struct request_stream *request, struct reply_head *head)
{
    struct http2_stream *stream = carrier_of(request);
    struct buffer list = {0};
    buffer_reserve(&list, USUAL_FIELDS * sizeof(nghttp2_nv));
    for (struct field field; reply_head_next(head, &field);) {
        nghttp2_nv name_value = name_value_of(&field);
        buffer_append(&list, &name_value, sizeof name_value);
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

/* nghttp2 is told to ignore the client from now on, or it would apply the request's field last. */
static void set_priority(struct request_stream *request, struct priority priority)
{
    struct http2_stream *stream = carrier_of(request);
    nghttp2_session_change_extpri_stream_priority(
        stream->session, stream->id, &(nghttp2_extpri){priority.urgency, priority.is_incremental},
        true);
}

/* give_body defers one that is held back. */
static void hold_back(struct request_stream *request, bool is_held_back)
{
    if (!is_held_back && request->state == REQUEST_STREAM_SENDING)
        resume_body(request);
}

const struct transport_ops http2_ops = {
    .version = "HTTP/2.0",
    .stream_memory = 768,
    .send_head = send_head,
    .resume_body = resume_body,
    .extend_window = extend_window,
    .has_send_window = has_send_window,
    .reset = reset,
    .set_priority = set_priority,
    .hold_back = hold_back,
};
