/*
 * A stream of HTTP/3, as the transport of its request stream. With TCP the kernel keeps what may
 * have to be sent again. Here the stream does, in chunks that are charged to the client.
 */
#include "surrogated/front/quic/http3.h"

#include <sys/param.h>

#include "common/base/units.h"

/* How much of a reply may be unacknowledged: as much as Linux allows a TCP socket, or little. */
#define MOST_RETAINED (4 * MIB)
#define MOST_RETAINED_SPARINGLY (16 * KIB)

enum {
    SMALLEST_CHUNK = 4 * 1024,
    LARGEST_CHUNK = 64 * 1024
};

struct chunk {
    struct list_link link;
    size_t length;
    size_t size;
    char bytes[];
};

/* ---- The reply's body ---- */

static void count_retained(struct http3_stream *stream, int64_t change)
{
    stream->retained += change;
    stream->http3->retained += change;
}

static void free_first_chunk(struct http3_stream *stream)
{
    struct chunk *chunk = CONTAINER_OF(list_shift(&stream->chunks), struct chunk, link);
    count_retained(stream, -(int64_t)chunk->size);
    memory_recycle(chunk);
}

/* About what the windows let us send now. */
static size_t choose_chunk_size(struct http3_stream *stream, bool is_sparing)
{
    ngtcp2_conn *conn = stream->http3->quic->conn;
    uint64_t window = MIN(ngtcp2_conn_get_max_stream_data_left(conn, stream->id),
                          ngtcp2_conn_get_cwnd_left(conn));
    return is_sparing ? SMALLEST_CHUNK : (size_t)MAX(MIN(window, LARGEST_CHUNK), SMALLEST_CHUNK);
}

/* A body in the memory tier needs no copy. For a small one, that would save nothing. */
static bool can_borrow(struct http3_stream *stream, struct body *keeper, size_t at_hand)
{
    if (keeper && !stream->keeper && at_hand > SMALLEST_CHUNK) {
        stream->keeper = body_retain(keeper);
        list_append(&stream->http3->borrowers, &stream->as_borrower);
    }
    return keeper && keeper == stream->keeper;
}

static enum body_status pull_chunk(struct http3_stream *stream, bool is_sparing, nghttp3_vec *piece)
{
    struct request_stream *request = &stream->member.request;
    struct body *keeper;
    struct piece at_hand = request_stream_peek(request, &keeper);
    size_t most = choose_chunk_size(stream, is_sparing);
    size_t length = MAX(MIN(at_hand.length, most), 1);
    bool is_borrowed = can_borrow(stream, keeper, at_hand.length);
    size_t size = sizeof(struct chunk) + (is_borrowed ? 0 : length);
    struct chunk *chunk = memory_allocate(size);
    enum body_status status = is_borrowed
                                  ? request_stream_advance(request, length)
                                  : request_stream_pull(request, chunk->bytes, length, &length);
    if (status == BODY_FAILED || !length) {
        memory_recycle(chunk);
        return status;
    }
    chunk->length = length;
    chunk->size = size;
    list_append(&stream->chunks, &chunk->link);
    count_retained(stream, (int64_t)size);
    *piece = (nghttp3_vec){(uint8_t *)(is_borrowed ? at_hand.data : chunk->bytes), length};
    return status;
}

static nghttp3_ssize give_body(nghttp3_conn *conn, int64_t id, nghttp3_vec *pieces, size_t count,
                               uint32_t *flags, void *argument, void *of_stream)
{
    (void)conn, (void)id, (void)count, (void)argument;
    struct http3_stream *stream = as_http3_stream(of_stream);
    bool is_sparing = budget_is_tight(stream->http3->requests.transport.payer);
    stream->awaits_acknowledgement =
        stream->retained >= (is_sparing ? MOST_RETAINED_SPARINGLY : MOST_RETAINED);
    pieces[0].len = 0;
    enum body_status status = stream->has_request && !stream->awaits_acknowledgement
                                  ? pull_chunk(stream, is_sparing, &pieces[0])
                                  : BODY_WAIT;
    if (status == BODY_END)
        *flags |= NGHTTP3_DATA_FLAG_EOF;
    if (status == BODY_READY || status == BODY_END)
        return pieces[0].len > 0;
    if (status == BODY_FAILED)
        http3_stream_reset(stream, NGHTTP3_H3_INTERNAL_ERROR);
    stream->http3->has_deferred = true;
    return NGHTTP3_ERR_WOULDBLOCK;
}

void http3_stream_note_sent(struct http3_stream *stream, size_t length, bool is_last)
{
    if (!stream->has_request)
        return;
    struct request_stream *request = &stream->member.request;
    request->last_progress = loop_time();
    stream_turns_note_sent(&stream->http3->requests, &stream->member, length, is_last);
    if (is_last && stream->has_all_of_request)
        http3_stream_drop_request(stream);
    else if (is_last)
        request_stream_end_early(request);
}

void http3_stream_note_acknowledged(struct http3_stream *stream, uint64_t length)
{
    stream->http3->requests.last_data_sent = loop_time();
    stream->acknowledged += length;
    for (const struct chunk *chunk; stream->chunks.first;) {
        chunk = CONTAINER_OF(stream->chunks.first, struct chunk, link);
        if (stream->acknowledged < chunk->length)
            break;
        stream->acknowledged -= chunk->length;
        free_first_chunk(stream);
        if (stream->awaits_acknowledgement)
            nghttp3_conn_resume_stream(stream->http3->conn, stream->id);
        stream->awaits_acknowledgement = false;
    }
}

/* ---- Its life ---- */

struct http3_stream *http3_stream_add(struct http3 *http3, int64_t id)
{
    struct http3_stream *stream = memory_allocate(sizeof *stream);
    memset(stream, 0, offsetof(struct http3_stream, member));
    stream->tag = HTTP3_STREAM_TAG;
    stream->id = id;
    stream->http3 = http3;
    stream->has_request = true;
    table_insert(&http3->streams, &stream->in_table, (uint64_t)id / 4);
    stream_set_add(&http3->requests, &stream->member, id / 4);
    return stream;
}

struct http3_stream *http3_stream_find(const struct http3 *http3, int64_t id)
{
    struct table_link *link = id % 4 == 0 ? table_find(&http3->streams, (uint64_t)id / 4) : NULL;
    return link ? as_http3_stream(CONTAINER_OF(link, struct http3_stream, in_table)) : NULL;
}

void http3_stream_drop_request(struct http3_stream *stream)
{
    if (stream->has_request)
        stream_set_remove(&stream->http3->requests, &stream->member);
    stream->has_request = false;
}

void http3_stream_abort_request(struct http3_stream *stream)
{
    if (stream->has_request && stream->member.request.state != REQUEST_STREAM_ENDED_EARLY &&
        stream->reset_code != NGHTTP3_H3_INTERNAL_ERROR &&
        !stream_set_count_reset(&stream->http3->requests))
        http3_dismiss(stream->http3, LIMIT_OF_RESETS);
    http3_stream_drop_request(stream);
}

void http3_stream_remove(struct http3_stream *stream)
{
    http3_stream_drop_request(stream);
    while (stream->chunks.first)
        free_first_chunk(stream);
    if (stream->keeper)
        body_release(stream->keeper);
    list_remove(&stream->http3->borrowers, &stream->as_borrower);
    list_remove(&stream->http3->to_reset, &stream->as_to_reset);
    table_remove(&stream->http3->streams, &stream->in_table);
    tag_clear(&stream->tag);
    memory_recycle(stream);
}

void http3_stream_reset(struct http3_stream *stream, uint64_t code)
{
    if (list_has(&stream->http3->to_reset, &stream->as_to_reset))
        return;
    stream->reset_code = code;
    list_append(&stream->http3->to_reset, &stream->as_to_reset);
}

/* Without an error, the reply is complete and only the rest of the request is refused. */
void http3_carry_out_resets(struct http3 *http3)
{
    for (struct list_link *link; (link = list_shift(&http3->to_reset));) {
        struct http3_stream *stream = CONTAINER_OF(link, struct http3_stream, as_to_reset);
        ngtcp2_conn *conn = http3->quic->conn;
        int outcome = nghttp3_conn_shutdown_stream_read(http3->conn, stream->id);
        if (outcome != 0)
            http3_fail(http3, outcome);
        ngtcp2_conn_shutdown_stream_read(conn, 0, stream->id, stream->reset_code);
        if (stream->reset_code != NGHTTP3_H3_NO_ERROR) {
            nghttp3_conn_shutdown_stream_write(http3->conn, stream->id);
            ngtcp2_conn_shutdown_stream_write(conn, 0, stream->id, stream->reset_code);
        }
        http3_stream_abort_request(stream);
    }
}

/* ---- What a request stream asks of its transport ---- */

static struct http3_stream *carrier_of(struct request_stream *request)
{
    return as_http3_stream(CONTAINER_OF(request, struct http3_stream, member.request));
}

/* nghttp3 copies a name to put it in lower case, which that of a known field is already. */
static nghttp3_nv name_value_of(const struct field *field)
{
    return (nghttp3_nv){(const uint8_t *)field->name.data, (const uint8_t *)field->value.data,
                        field->name.length, field->value.length,
                        field->id == FIELD_OTHER ? 0 : NGHTTP3_NV_FLAG_NO_COPY_NAME};
}

static bool send_head(struct request_stream *request, struct reply_head *head)
{
    struct http3_stream *stream = carrier_of(request);
    struct buffer list = {0};
    buffer_reserve(&list, USUAL_FIELDS * sizeof(nghttp3_nv));
    for (struct field field; reply_head_next(head, &field);) {
        nghttp3_nv name_value = name_value_of(&field);
        buffer_append(&list, &name_value, sizeof name_value);
    }
    const nghttp3_nv *fields = (const void *)list.data;
    size_t count = list.length / sizeof *fields;
    nghttp3_conn *conn = stream->http3->conn;
    int outcome = head->is_interim ? nghttp3_conn_submit_info(conn, stream->id, fields, count)
                                   : nghttp3_conn_submit_response(
                                         conn, stream->id, fields, count,
                                         head->has_body ? &(nghttp3_data_reader){give_body} : NULL);
    buffer_free(&list);
    return outcome == 0;
}

static void resume_body(struct request_stream *request)
{
    struct http3_stream *stream = carrier_of(request);
    nghttp3_conn_resume_stream(stream->http3->conn, stream->id);
}

static void extend_window(struct request_stream *request, size_t length)
{
    struct http3_stream *stream = carrier_of(request);
    ngtcp2_conn_extend_max_stream_offset(stream->http3->quic->conn, stream->id, length);
}

static bool has_send_window(struct request_stream *request)
{
    struct http3_stream *stream = carrier_of(request);
    return !stream->awaits_acknowledgement &&
           ngtcp2_conn_get_max_stream_data_left(stream->http3->quic->conn, stream->id) > 0;
}

static void reset(struct request_stream *request, enum reset_reason reason)
{
    static const uint64_t codes[] = {[RESET_NO_ERROR] = NGHTTP3_H3_NO_ERROR,
                                     [RESET_CANCELLED] = NGHTTP3_H3_REQUEST_CANCELLED,
                                     [RESET_INTERNAL_ERROR] = NGHTTP3_H3_INTERNAL_ERROR};
    http3_stream_reset(carrier_of(request), codes[reason]);
}

static void set_priority(struct request_stream *request, struct priority priority)
{
    struct http3_stream *stream = carrier_of(request);
    nghttp3_pri wanted = {priority.urgency, priority.is_incremental};
    nghttp3_conn_set_server_stream_priority(stream->http3->conn, stream->id, &wanted);
}

/* One that is let go without a window is blocked again at its next write. */
static void hold_back(struct request_stream *request, bool is_held_back)
{
    struct http3_stream *stream = carrier_of(request);
    if (is_held_back)
        nghttp3_conn_block_stream(stream->http3->conn, stream->id);
    else
        nghttp3_conn_unblock_stream(stream->http3->conn, stream->id);
}

const struct transport_ops http3_ops = {
    .version = "HTTP/3.0",
    .stream_memory = sizeof(struct http3_stream),
    .send_head = send_head,
    .resume_body = resume_body,
    .extend_window = extend_window,
    .has_send_window = has_send_window,
    .reset = reset,
    .set_priority = set_priority,
    .hold_back = hold_back,
};
