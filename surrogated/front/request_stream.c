#include "surrogated/front/request_stream.h"

#include <sys/param.h>

#include "common/base/memory.h"
#include "surrogated/http/reply_reader.h" /* for HEAD_LIMIT */

#define REQUEST_STREAM_TAG TAG('r', 'q', 's', 't')

/*
 * A reset tells the client to stop sending (RFC 9113 section 8.1). But some clients, curl 7 among
 * them, lose the reply if the reset follows at once. Until then its window holds the upload back.
 */
#define RESET_AFTER_EARLY_REPLY SECOND

#define LONGEST_HELD_HEAD SECOND

enum {
    /* A head above the limit is read to its end and refused, unless it grows past this. */
    HOPELESS_HEAD = 4 * HEAD_LIMIT
};

static void check(const struct request_stream *stream)
{
    assert(stream->tag == REQUEST_STREAM_TAG);
    if (stream->state == REQUEST_STREAM_READING_HEAD || stream->state == REQUEST_STREAM_ENDED_EARLY)
        assert(!stream->exchange && !stream->upload && !stream->withheld);
    else
        assert(stream->exchange);
}

static const struct runtime_config *config_of(const struct request_stream *stream)
{
    return config_now(stream->transport->service->configs);
}

static void reset(struct request_stream *stream, enum reset_reason reason)
{
    stream->transport->ops->reset(stream, reason);
}

/* ---- The reply ---- */

static bool take_once(struct span *part, struct span *value)
{
    *value = *part;
    part->length = 0;
    return value->length > 0;
}

bool reply_head_next(struct reply_head *head, struct field *field)
{
    if (take_once(&head->status, &field->value)) {
        field->name = SPAN(":status");
        field->id = FIELD_OTHER;
    } else if (take_once(&head->length, &field->value)) {
        field->id = FIELD_CONTENT_LENGTH;
    } else if (head->parsed.count) {
        head->parsed.count--;
        *field = *head->parsed.items++;
    } else if (field_next_line(&head->lines, &field->name, &field->value)) {
        field->id = field_identify(field->name);
    } else {
        return false;
    }
    if (field->id != FIELD_OTHER)
        field->name = field_name_of(field->id);
    if (field->id == FIELD_PRIORITY)
        priority_read(&head->priority, field->value);
    return true;
}

/* A `length` below 0 adds no field. */
static bool send_head(struct request_stream *stream, int status, int64_t length,
                      struct reply_head *head)
{
    char status_text[SPAN_NUMBER_ROOM];
    char length_text[SPAN_NUMBER_ROOM];
    head->status = span_of_number(status_text, (uint64_t)status);
    head->length = length < 0 ? SPAN("") : span_of_number(length_text, (uint64_t)length);
    return stream->transport->ops->send_head(stream, head);
}

static void apply_priority(struct request_stream *stream)
{
    stream->priority = priority_merge(stream->client_priority, stream->reply_priority);
    stream->transport->ops->set_priority(stream, stream->priority);
}

void request_stream_update_priority(struct request_stream *stream, struct priority_signal priority)
{
    check(stream);
    stream->client_priority = priority;
    if (request_stream_has_replied(stream))
        apply_priority(stream);
}

/*
 * At the head of an error, curl 7 ends its upload short of its Content-Length. That is a protocol
 * error, whose reset would cut the error's body off. So the head waits a moment for the body.
 */
static bool holds_head_back(struct request_stream *stream, const struct reply *reply)
{
    if (!stream->upload || reply->status < 300 || !reply->has_body ||
        exchange_peek(stream->exchange, &(struct piece){0}) != BODY_WAIT)
        return false;
    if (!stream->held_until)
        stream->held_until = clock_steady() + LONGEST_HELD_HEAD;
    return clock_steady() < stream->held_until;
}

/* Sends any 1xx, and then the reply's head if the exchange has it. */
static void try_to_reply(struct request_stream *stream)
{
    assert(stream->state == REQUEST_STREAM_AWAITING_REPLY);
    for (const struct response *interim; (interim = exchange_interim(stream->exchange));)
        send_head(stream, interim->status, -1,
                  &(struct reply_head){.is_interim = true, .parsed = interim->fields});
    const struct reply *reply = exchange_reply(stream->exchange);
    if (!reply || holds_head_back(stream, reply))
        return;
    stream->state = REQUEST_STREAM_SENDING;
    struct reply_head head = {.has_body = reply->has_body,
                              .parsed = reply->stored ? reply->stored->fields : (struct fields){0},
                              .lines = buffer_span(&reply->own_fields)};
    if (!send_head(stream, reply->status, reply->length, &head))
        reset(stream, RESET_INTERNAL_ERROR);
    stream->reply_priority = head.priority;
    apply_priority(stream);
}

/* `status` is that of what follows the `length` bytes that were taken. */
static enum body_status conclude_pull(struct request_stream *stream, enum body_status status,
                                      size_t length)
{
    stream->last_progress = loop_time();
    if (status != BODY_END)
        status = length ? BODY_READY : status == BODY_WAIT ? BODY_WAIT : BODY_FAILED;
    stream->state = status == BODY_WAIT ? REQUEST_STREAM_AWAITING_BODY : REQUEST_STREAM_SENDING;
    return status;
}

/* The transport pulls only as the client's windows allow, so those reach back to the origin. */
enum body_status request_stream_pull(struct request_stream *stream, char *room, size_t most,
                                     size_t *length)
{
    check(stream);
    assert(stream->exchange && request_stream_has_replied(stream));
    *length = 0;
    struct piece piece;
    enum body_status status;
    while ((status = exchange_peek(stream->exchange, &piece)) == BODY_READY && *length < most) {
        size_t step = MIN(piece.length, most - *length);
        if (piece_copy(&piece, 0, step, room + *length)) {
            exchange_advance(stream->exchange, step);
            *length += step;
        } else if (!exchange_rescue(stream->exchange)) {
            return BODY_FAILED;
        }
    }
    return conclude_pull(stream, status, *length);
}

struct piece request_stream_peek(struct request_stream *stream, struct body **keeper)
{
    struct piece piece;
    bool is_ready = exchange_peek(stream->exchange, &piece) == BODY_READY;
    *keeper = is_ready ? exchange_keeper_of(stream->exchange, &piece) : NULL;
    return is_ready ? piece : (struct piece){0};
}

enum body_status request_stream_advance(struct request_stream *stream, size_t length)
{
    exchange_advance(stream->exchange, length);
    return conclude_pull(stream, exchange_peek(stream->exchange, &(struct piece){0}), length);
}

/* ---- The upload ---- */

static void end_upload(struct request_stream *stream, bool complete)
{
    if (!stream->upload)
        return;
    body_end(stream->upload, complete);
    body_release(stream->upload);
    stream->upload = NULL;
}

/* Withholding the window while the upload is full makes the client send at the origin's pace. */
static void give_window_back(struct request_stream *stream)
{
    if (!stream->withheld || (stream->upload && !body_room(stream->upload)))
        return;
    stream->transport->ops->extend_window(stream, stream->withheld);
    stream->withheld = 0;
    stream->last_progress = clock_steady();
}

static void refuse_upload(struct request_stream *stream)
{
    struct refusal refusal = {413, exchange_upload_limit(stream->exchange).refusal};
    refusal_log(refusal, stream->transport->client);
    end_upload(stream, false);
    if (request_stream_has_replied(stream)) {
        reset(stream, RESET_CANCELLED);
        return;
    }
    exchange_interrupt(stream->exchange, refusal.status, refusal.reason);
    try_to_reply(stream);
}

void request_stream_take_data(struct request_stream *stream, struct span data)
{
    check(stream);
    if (!stream->exchange)
        return;
    stream->withheld += data.length;
    stream->uploaded += (int64_t)data.length;
    if (stream->upload && stream->uploaded > exchange_upload_limit(stream->exchange).bytes)
        refuse_upload(stream);
    if (stream->upload)
        body_append(stream->upload, data);
    give_window_back(stream);
}

void request_stream_end_request(struct request_stream *stream)
{
    check(stream);
    end_upload(stream, true);
}

void request_stream_end_early(struct request_stream *stream)
{
    check(stream);
    assert(stream->state == REQUEST_STREAM_SENDING);
    exchange_close(stream->exchange);
    stream->exchange = NULL;
    end_upload(stream, false);
    stream->withheld = 0;
    stream->state = REQUEST_STREAM_ENDED_EARLY;
    stream->last_progress = clock_steady();
}

/* ---- The request's head ---- */

bool request_stream_add_field(struct request_stream *stream, struct span name, struct span value)
{
    assert(stream->state == REQUEST_STREAM_READING_HEAD);
    stream_head_add(&stream->head, name, value);
    return stream->head.size <= HOPELESS_HEAD;
}

bool request_stream_skip_trailer(struct request_stream *stream, struct span name, struct span value)
{
    stream->head.size += field_line_length(name, value);
    return stream->head.size <= HOPELESS_HEAD;
}

static void read_priority(struct priority_signal *priority, const struct fields *fields)
{
    for (size_t i = 0; fields_has(fields, FIELD_PRIORITY) && i < fields->count; i++)
        if (fields->items[i].id == FIELD_PRIORITY)
            priority_read(priority, fields->items[i].value);
}

static struct exchange *start_exchange(struct request_stream *stream, struct connection_info *info)
{
    const struct transport *transport = stream->transport;
    struct request *request = info->request;
    request->is_secure = transport->is_secure;
    if (!stream->client_priority.is_given)
        read_priority(&stream->client_priority, &request->fields);
    if (request->body_length != 0) {
        info->upload = stream->upload = body_create(&stream->wake, transport->payer);
        body_expect(stream->upload, request->body_length);
        body_relay(stream->upload);
    }
    return exchange_start(transport->service, info);
}

void request_stream_end_head(struct request_stream *stream, bool has_body)
{
    check(stream);
    assert(stream->state == REQUEST_STREAM_READING_HEAD);
    const struct transport *transport = stream->transport;
    struct connection_info info = {
        .port = PORT_CLIENT,
        .client = transport->client,
        .wake = &stream->wake,
        .payer = transport->payer,
        .is_head = span_equal(stream_head_method(&stream->head), SPAN("HEAD")),
    };
    struct refusal refusal;
    info.request = stream_head_finish(&stream->head, transport->ops->version, has_body, &refusal);
    stream_head_free(&stream->head);
    if (info.request) {
        stream->exchange = start_exchange(stream, &info);
    } else {
        refusal_log(refusal, transport->client);
        stream->exchange =
            exchange_refuse(transport->service, &info, refusal.status, refusal.reason);
    }
    stream->state = REQUEST_STREAM_AWAITING_REPLY;
    try_to_reply(stream);
}

/* ---- Time and memory ---- */

void request_stream_check_progress(struct request_stream *stream, int64_t last_sent)
{
    check(stream);
    int64_t now = clock_steady();
    if (stream->state == REQUEST_STREAM_ENDED_EARLY) {
        if (now - stream->last_progress >= RESET_AFTER_EARLY_REPLY)
            reset(stream, RESET_NO_ERROR);
        return;
    }
    if (stream->state == REQUEST_STREAM_AWAITING_REPLY && stream->held_until)
        task_post(&stream->wake);
    bool awaits_request =
        stream->state == REQUEST_STREAM_READING_HEAD || (stream->upload && !stream->withheld);
    bool awaits_window = stream->state == REQUEST_STREAM_SENDING;
    /* A stream that has a window of its own only waits its turn, as long as other streams move. */
    if (awaits_window && stream->transport->ops->has_send_window(stream))
        stream->last_progress = MAX(stream->last_progress, last_sent);
    if (!awaits_request && !awaits_window)
        stream->last_progress = now;
    if (now - stream->last_progress > config_of(stream)->client_timeout)
        reset(stream, RESET_CANCELLED);
}

/* The head's size counts twice, since its buffers double as they grow. */
void request_stream_add_burden(const struct request_stream *stream, struct body_burden *burden)
{
    burden->memory += stream->transport->ops->stream_memory;
    if (stream->exchange)
        exchange_add_burden(stream->exchange, burden);
    else
        burden->memory += (int64_t)(2 * stream->head.size + stream->head.fields.capacity);
}

/* ---- Opening and closing ---- */

/* The exchange has more of the reply, or the upload has room. It may run after an early end. */
static void on_wake(struct task *task)
{
    struct request_stream *stream = CONTAINER_OF(task, struct request_stream, wake);
    check(stream);
    assert(stream->state != REQUEST_STREAM_READING_HEAD);
    give_window_back(stream);
    if (stream->state == REQUEST_STREAM_AWAITING_REPLY) {
        try_to_reply(stream);
    } else if (stream->state == REQUEST_STREAM_AWAITING_BODY) {
        stream->state = REQUEST_STREAM_SENDING;
        stream->transport->ops->resume_body(stream);
    }
    task_post(stream->transport->flush);
}

void request_stream_open(struct request_stream *stream, const struct transport *transport)
{
    *stream = (struct request_stream){.tag = REQUEST_STREAM_TAG,
                                      .state = REQUEST_STREAM_READING_HEAD,
                                      .transport = transport,
                                      .last_progress = loop_time()};
    task_init(&stream->wake, on_wake);
}

void request_stream_close(struct request_stream *stream)
{
    check(stream);
    if (stream->exchange)
        exchange_close(stream->exchange);
    end_upload(stream, false);
    task_cancel(&stream->wake);
    stream_head_free(&stream->head);
    tag_clear(&stream->tag);
}
