/*
 * Compresses a reply on its way to one client, where the rule says compress_uncached and there is
 * no stored form to send. It stands between the front and the object's body:
 *
 *   exchange_peek ──► output ◄── encoder ◄── exchange_peek_object
 *
 * It reads the object only when its output has all been sent, so a slow client slows the origin.
 */
#include "surrogated/serve/exchange_private.h"

#include <sys/param.h>

#include "surrogated/body/encoder.h"
#include "surrogated/http/conditional.h"

enum {
    INPUT_STEP = 16 * 1024,
    /* The fronts bound a turn by the bytes that they send, which may be a thousandth of these. */
    INPUT_BETWEEN_YIELDS = 64 * 1024
};

struct compress_stream {
    struct exchange *exchange;
    struct encoder *encoder; /* NULL once the input has ended */
    enum body_status ending; /* then BODY_END or BODY_FAILED */
    bool needs_flush;
    struct buffer output;
    size_t output_sent;
    size_t allowance; /* of input. At 0, `resume` is in the mailbox. */
    struct task resume;
    int64_t paid;
};

/* ---- Compressing ---- */

static void pay(struct compress_stream *stream)
{
    int64_t memory =
        (int64_t)stream->output.capacity + (stream->encoder ? encoder_memory(stream->encoder) : 0);
    budget_charge(stream->exchange->info.payer, memory - stream->paid);
    stream->paid = memory;
}

static void end_input(struct compress_stream *stream, enum body_status ending)
{
    encoder_free(stream->encoder);
    stream->encoder = NULL;
    stream->ending = ending;
}

static void take_piece(struct compress_stream *stream, const struct piece *piece)
{
    char room[INPUT_STEP];
    size_t length = MIN(piece->length, MIN(sizeof room, stream->allowance));
    if (!piece->data && !piece_copy(piece, 0, length, room)) {
        if (!exchange_rescue(stream->exchange))
            end_input(stream, BODY_FAILED);
        return;
    }
    struct span input = {piece->data ? piece->data : room, length};
    if (!encoder_write(stream->encoder, input, ENCODER_GO_ON, &stream->output))
        end_input(stream, BODY_FAILED);
    exchange_advance_object(stream->exchange, length);
    stream->needs_flush = true;
    stream->allowance -= length;
    if (!stream->allowance)
        task_post(&stream->resume);
}

/* The client gets all that has come. A failed body gets no end, in its coding or in its framing. */
static void take_pause_or_end(struct compress_stream *stream, enum body_status status)
{
    enum encoder_step step = status == BODY_END ? ENCODER_FINISH : ENCODER_FLUSH;
    if ((stream->needs_flush || step == ENCODER_FINISH) &&
        !encoder_write(stream->encoder, SPAN(""), step, &stream->output))
        status = BODY_FAILED;
    stream->needs_flush = false;
    if (status != BODY_WAIT)
        end_input(stream, status);
}

static void make_output(struct compress_stream *stream)
{
    enum body_status status = BODY_READY;
    while (status == BODY_READY && stream->encoder && stream->allowance) {
        struct piece piece;
        status = exchange_peek_object(stream->exchange, &piece);
        if (status == BODY_READY)
            take_piece(stream, &piece);
        else
            take_pause_or_end(stream, status);
    }
    pay(stream);
}

static void resume(struct task *task)
{
    struct compress_stream *stream = CONTAINER_OF(task, struct compress_stream, resume);
    stream->allowance = INPUT_BETWEEN_YIELDS;
    task_post(stream->exchange->info.wake);
}

enum body_status compress_stream_peek(struct compress_stream *stream, struct piece *piece)
{
    if (!stream->output.length)
        make_output(stream);
    if (!stream->output.length)
        return stream->encoder ? BODY_WAIT : stream->ending;
    *piece = (struct piece){.data = stream->output.data + stream->output_sent,
                            .length = stream->output.length - stream->output_sent};
    return BODY_READY;
}

void compress_stream_advance(struct compress_stream *stream, size_t length)
{
    assert(length <= stream->output.length - stream->output_sent);
    stream->output_sent += length;
    if (stream->output_sent < stream->output.length)
        return;
    buffer_free(&stream->output);
    stream->output_sent = 0;
    pay(stream);
}

void compress_stream_close(struct compress_stream *stream)
{
    if (!stream)
        return;
    task_cancel(&stream->resume);
    end_input(stream, BODY_FAILED);
    buffer_free(&stream->output);
    pay(stream);
    free(stream);
}

/* Encoders stop short of where the budget begins to slow clients down. */
static bool open_stream(struct exchange *exchange, enum coding coding)
{
    const struct budget *budget = exchange->service->budget;
    const struct object *object = exchange->object;
    if (budget_used(budget) >= budget_limit(budget) / 2)
        return false;
    struct encoder *encoder = encoder_create(
        coding, object->is_text ? ENCODER_FOR_STREAM : ENCODER_FOR_EVENTS, object_length(object));
    if (!encoder)
        return false;
    struct compress_stream *stream = exchange->compress_stream = memory_allocate(sizeof *stream);
    *stream = (struct compress_stream){
        .exchange = exchange, .encoder = encoder, .allowance = INPUT_BETWEEN_YIELDS};
    task_init(&stream->resume, resume);
    pay(stream);
    return true;
}

/* ---- Deciding ---- */

/* Whether some request would get it compressed. An origin's 304 does not describe the body. */
static bool is_compressible(const struct exchange *exchange)
{
    const struct object *object = exchange->object;
    const struct response *head = object->head;
    if (head->status == 304)
        return conditional_holds_weakened_tag(exchange->context.request, head);
    int64_t length = object_length(object);
    return status_allows_body(head->status) &&
           (length == BODY_UNKNOWN_SIZE || length >= SMALLEST_COMPRESSED || head->status == 206) &&
           (object->is_text || coding_is_worthwhile_for_events(&head->fields));
}

/* A signed request's If-Match cannot be changed, so its client must keep the origin's own ETag. */
static bool must_stay_plain(const struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    const struct fields *fields = &exchange->object->head->fields;
    return request->cache_control.no_transform || exchange->selection.status == 206 ||
           fields_has(fields, FIELD_CONTENT_RANGE) ||
           (request_is_signed(request) &&
            span_starts_with(fields_get(fields, FIELD_ETAG), SPAN("\"")));
}

void compress_stream_consider(struct exchange *exchange)
{
    const struct rule *rule = exchange->context.rule;
    struct selection *selection = &exchange->selection;
    assert(!selection->coding && !exchange->compress_stream);
    if (!rule->compress_uncached || !rule->compress || !is_compressible(exchange))
        return;
    selection->may_be_compressed = true;
    /* With the small window of a stream, zstd is both the smallest and the fastest. */
    unsigned preferred = exchange->context.request->preferred_codings;
    enum coding coding = preferred & CODING_ZSTD     ? CODING_ZSTD
                         : preferred & CODING_BROTLI ? CODING_BROTLI
                                                     : preferred & CODING_GZIP;
    if (!coding || must_stay_plain(exchange) ||
        (respond_needs_body(exchange) && selection->status != 304 &&
         !open_stream(exchange, coding)))
        return;
    selection->coding = coding;
    selection->is_streamed = true;
}
