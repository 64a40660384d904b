/*
 * HTTP/1.1 on one connection: read a request, relay its upload and its reply, and go on to the
 * next.
 *
 *   IDLE ──► [READING_HEAD] ──► AWAITING_REPLY ──► [SENDING_BODY] ──► FLUSHING ──► IDLE
 */
#include "surrogated/front/protocol.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/http/chunked.h"

#define HTTP1_TAG TAG('h', 't', 'p', '1')

/* A client that has closed its side may still be listening, as netcat is, or may have left. */
#define PATIENCE_AFTER_CLOSING (3 * SECOND)

#define BYTES_A_TURN (2 * MIB)

enum {
    REQUESTS_A_TURN = 32
};

/* In order. From HTTP1_AWAITING_REPLY on, there is an exchange. */
enum http1_state {
    HTTP1_IDLE,
    HTTP1_READING_HEAD,   /* a part of it has come */
    HTTP1_AWAITING_REPLY, /* only 1xx have been sent, so a refusal can still take its place */
    HTTP1_SENDING_BODY,
    HTTP1_FLUSHING, /* all of the reply has been taken from the exchange */
};

/* A request's body, on its way from the input to the exchange. Zeroed when no more is to come. */
struct upload {
    struct body *body;
    bool is_raw;       /* all that follows a switch of protocols, up to the connection's end */
    int64_t left;      /* BODY_UNKNOWN_SIZE for chunks */
    int64_t allowance; /* how much more the chunks may bring */
    struct chunked chunked;
};

enum upload_progress {
    UPLOAD_DONE,
    UPLOAD_NEEDS_INPUT,
    UPLOAD_FULL, /* the connection is woken when there is room again */
    UPLOAD_INVALID,
    UPLOAD_TOO_LARGE,
};

enum framing {
    FRAMING_NONE,
    FRAMING_LENGTH,
    FRAMING_CHUNKS,
    FRAMING_CLOSE
};

enum send_progress {
    SEND_DONE,
    SEND_WAITING,  /* for the exchange */
    SEND_BLOCKED,  /* by the client */
    SEND_YIELDING, /* to other connections: it has had its turn */
    SEND_FAILED,   /* the body, or the connection */
};

struct http1 {
    type_tag tag;
    enum http1_state state;
    struct http1_scan scan;

    /* The request under way. */
    struct exchange *exchange;
    struct upload upload;
    bool is_version_1_0;
    bool keeps_alive;
    bool client_will_close; /* it asked to close, so it sends nothing more */
    bool asks_to_switch;    /* and has no answer yet: what follows its head is not read meanwhile */

    /* Its reply. */
    enum framing framing;
    struct buffer text; /* a head or framing that is yet to be sent */
    size_t chunk_left;
};

/* For each call from the connection. */
static struct http1 *checked(const struct connection *connection)
{
    struct http1 *http1 = TAGGED(struct http1, connection->state, HTTP1_TAG);
    if (http1->state >= HTTP1_AWAITING_REPLY)
        assert(http1->exchange);
    else
        assert(!http1->exchange && !http1->upload.body && !http1->text.length);
    return http1;
}

static bool has_replied(const struct http1 *http1)
{
    return http1->state > HTTP1_AWAITING_REPLY;
}

/* ---- The upload ---- */

static void upload_begin(struct upload *upload, const struct request *request,
                         struct connection *connection)
{
    assert(!upload->body);
    bool is_raw = request->upgrade.length > 0;
    *upload = (struct upload){
        .body = body_create(&connection->wake, connection->payer),
        .is_raw = is_raw,
        .left = is_raw ? INT64_MAX : request->body_length,
        .allowance = INT64_MAX,
    };
    body_expect(upload->body, is_raw ? BODY_UNKNOWN_SIZE : request->body_length);
    body_relay(upload->body);
}

static void upload_end(struct upload *upload, bool complete)
{
    if (!upload->body)
        return;
    body_end(upload->body, complete);
    body_release(upload->body);
    *upload = (struct upload){0};
}

static enum chunked_status next_data(struct upload *upload, struct span *input, struct span *data)
{
    if (upload->left == BODY_UNKNOWN_SIZE)
        return chunked_decode(&upload->chunked, input, data);
    if (upload->left == 0 || input->length == 0)
        return upload->left == 0 ? CHUNKED_END : CHUNKED_MORE;
    *data = (struct span){input->data, (size_t)MIN((int64_t)input->length, upload->left)};
    *input = span_skip(*input, data->length);
    upload->left -= (int64_t)data->length;
    return CHUNKED_DATA;
}

/* Takes all of `input` if the body has any room, so its window is passed by one read at most. */
static enum upload_progress upload_take(struct upload *upload, struct span *input, bool input_ended)
{
    if (!upload->body)
        return UPLOAD_DONE;
    if (!body_room(upload->body))
        return UPLOAD_FULL;
    struct span data;
    enum chunked_status status;
    while ((status = next_data(upload, input, &data)) == CHUNKED_DATA) {
        if ((upload->allowance -= (int64_t)data.length) < 0)
            return UPLOAD_TOO_LARGE;
        body_append(upload->body, data);
    }
    if (status == CHUNKED_MORE && !input_ended)
        return UPLOAD_NEEDS_INPUT;
    if (status != CHUNKED_END && !upload->is_raw)
        return UPLOAD_INVALID;
    upload_end(upload, true);
    return UPLOAD_DONE;
}

/* ---- The reply ---- */

static void queue_interim(struct http1 *http1, const struct response *interim)
{
    status_write_line(&http1->text, interim->status, interim->reason);
    buffer_append_span(&http1->text, interim->field_text);
    buffer_append_text(&http1->text, "\r\n");
}

static void queue_head(struct http1 *http1, const struct reply *reply)
{
    assert(http1->state == HTTP1_AWAITING_REPLY);
    bool is_version_1_0 = http1->is_version_1_0;
    http1->state = reply->has_body ? HTTP1_SENDING_BODY : HTTP1_FLUSHING;
    http1->framing = !reply->has_body                         ? FRAMING_NONE
                     : reply->length != BODY_UNKNOWN_SIZE     ? FRAMING_LENGTH
                     : is_version_1_0 || reply->status == 101 ? FRAMING_CLOSE
                                                              : FRAMING_CHUNKS;
    http1->keeps_alive = http1->keeps_alive && http1->framing != FRAMING_CLOSE;

    struct buffer *text = &http1->text;
    buffer_reserve(text, reply_stored_lines(reply).length + reply->own_fields.length + 128);
    status_write_line(text, reply->status, reply->reason);
    buffer_append_span(text, reply_stored_lines(reply));
    buffer_append_span(text, buffer_span(&reply->own_fields));
    if (reply->length != BODY_UNKNOWN_SIZE) {
        buffer_append_text(text, "Content-Length: ");
        buffer_append_number(text, reply->length);
        buffer_append_text(text, "\r\n");
    }
    if (http1->framing == FRAMING_CHUNKS)
        buffer_append_text(text, "Transfer-Encoding: chunked\r\n");
    if (reply->status == 101)
        buffer_append_text(text, "Connection: Upgrade\r\n");
    else if (!http1->keeps_alive)
        buffer_append_text(text, "Connection: close\r\n");
    else if (is_version_1_0)
        buffer_append_text(text, "Connection: keep-alive\r\n");
    buffer_append_text(text, "\r\n");
}

/* The next bytes of the body, with whatever framing must come before them put in `text`. */
static enum body_status next_piece(struct http1 *http1, struct piece *piece)
{
    if (http1->state != HTTP1_SENDING_BODY)
        return http1->state == HTTP1_FLUSHING ? BODY_END : BODY_WAIT;
    enum body_status status = exchange_peek(http1->exchange, piece);
    if (status == BODY_END)
        http1->state = HTTP1_FLUSHING;
    if (http1->framing == FRAMING_CHUNKS && (status == BODY_READY || status == BODY_END))
        piece->length = chunked_begin(&http1->chunk_left, piece->length, &http1->text);
    return status;
}

static void note_sent(struct http1 *http1, size_t sent)
{
    size_t of_text = MIN(sent, http1->text.length);
    size_t of_body = sent - of_text;
    if (of_text)
        buffer_consume(&http1->text, of_text);
    if (!of_body)
        return;
    exchange_advance(http1->exchange, of_body);
    if (http1->framing == FRAMING_CHUNKS)
        chunked_advance(&http1->chunk_left, of_body, &http1->text);
}

/* Sends what it can, and sets `moved` if that was anything. */
static enum send_progress send_reply(struct http1 *http1, struct stream *stream, bool *moved)
{
    for (size_t total = 0; total < BYTES_A_TURN;) {
        struct piece piece = {0};
        enum body_status status = next_piece(http1, &piece);
        if (http1->text.length + piece.length + stream->unsent.length == 0)
            return status == BODY_END    ? SEND_DONE
                   : status == BODY_WAIT ? SEND_WAITING
                                         : SEND_FAILED;
        size_t sent;
        enum stream_status written = stream_write(stream, buffer_span(&http1->text), &piece, &sent);
        note_sent(http1, sent);
        *moved = *moved || sent > 0;
        total += sent;
        if (written == STREAM_OK ||
            (written == STREAM_UNREADABLE && exchange_rescue(http1->exchange)))
            continue;
        /* As for any other body that fails, the head goes first, with the request's id. */
        if (written == STREAM_UNREADABLE && http1->text.length)
            stream_write(stream, buffer_span(&http1->text), &(struct piece){0}, &sent);
        return written == STREAM_BLOCKED ? SEND_BLOCKED : SEND_FAILED;
    }
    return SEND_YIELDING;
}

/* ---- The exchange ---- */

static struct connection_info describe(struct connection *connection)
{
    return (struct connection_info){
        .port = connection->port,
        .client = &connection->client,
        .certificate = connection->port == PORT_PEER
                           ? SSL_get0_peer_certificate(connection->stream.ssl)
                           : NULL,
        .wake = &connection->wake,
        .payer = connection->payer,
    };
}

static void end_exchange(struct http1 *http1)
{
    if (http1->exchange)
        exchange_close(http1->exchange);
    upload_end(&http1->upload, false);
    buffer_free(&http1->text);
    *http1 = (struct http1){.tag = HTTP1_TAG, .state = HTTP1_IDLE};
}

static void refuse(struct http1 *http1, struct connection *connection, struct refusal refusal)
{
    assert(!has_replied(http1));
    struct connection_info info = describe(connection);
    info.is_head = span_starts_with(span_skip(connection_unread(connection), http1->scan.start),
                                    SPAN("HEAD "));
    refusal_log(refusal, &connection->client);
    if (http1->exchange)
        exchange_interrupt(http1->exchange, refusal.status, refusal.reason);
    else
        http1->exchange =
            exchange_refuse(connection->owner->service, &info, refusal.status, refusal.reason);
    http1->state = HTTP1_AWAITING_REPLY;
    upload_end(&http1->upload, false);
    http1->keeps_alive = http1->client_will_close = false;
    connection_allow_time(connection);
}

static void begin_exchange(struct http1 *http1, struct connection *connection,
                           const struct http1_head *head)
{
    assert(http1->state == HTTP1_IDLE || http1->state == HTTP1_READING_HEAD);
    struct request *request = head->request;
    connection->taken += head->length;
    connection->deadline = NO_DEADLINE;
    http1->is_version_1_0 = head->is_version_1_0;
    http1->keeps_alive = head->keeps_alive;
    http1->client_will_close = !head->keeps_alive;
    http1->asks_to_switch = request->upgrade.length > 0;
    request->is_secure = connection->is_tls;
    if (request->body_length != 0 || http1->asks_to_switch)
        upload_begin(&http1->upload, request, connection);
    struct connection_info info = describe(connection);
    info.request = request;
    info.upload = http1->upload.body;
    http1->exchange = exchange_start(connection->owner->service, &info);
    if (http1->upload.left == BODY_UNKNOWN_SIZE)
        http1->upload.allowance = exchange_upload_limit(http1->exchange).bytes;
    http1->state = HTTP1_AWAITING_REPLY;
}

static enum next read_head(struct http1 *http1, struct connection *connection)
{
    struct span input = connection_unread(connection);
    struct http1_head head;
    if (http1_head_read(&http1->scan, input, &head)) {
        if (head.request)
            begin_exchange(http1, connection, &head);
        else
            refuse(http1, connection, head.refusal);
        return NEXT_GO_ON;
    }
    /* One timeout for the whole head, so that sending a byte at a time does not extend it. */
    if (http1->state == HTTP1_IDLE && input.length > http1->scan.start) {
        http1->state = HTTP1_READING_HEAD;
        connection_allow_time(connection);
    }
    if (http1->state == HTTP1_IDLE)
        return connection_await_request(connection);
    return connection->input_ended ? NEXT_END : NEXT_READ;
}

static enum next finish_exchange(struct http1 *http1, struct connection *connection)
{
    assert(http1->state == HTTP1_FLUSHING && !http1->text.length);
    bool is_all_read = !http1->upload.body && connection_unread(connection).length == 0;
    bool keeps_alive = http1->keeps_alive;
    bool client_is_done = connection->input_ended || (http1->client_will_close && is_all_read);
    end_exchange(http1);
    connection_allow_time(connection);
    return keeps_alive ? NEXT_GO_ON : client_is_done ? NEXT_END : NEXT_LINGER;
}

/* False if the request's body is at fault and it is too late to say so. */
static bool feed_upload(struct http1 *http1, struct connection *connection,
                        enum upload_progress *progress, bool *moved)
{
    struct span input = connection_unread(connection);
    size_t before = input.length;
    *progress = http1->asks_to_switch
                    ? UPLOAD_FULL
                    : upload_take(&http1->upload, &input, connection->input_ended);
    connection->taken += before - input.length;
    *moved = input.length < before;
    if (*progress != UPLOAD_INVALID && *progress != UPLOAD_TOO_LARGE)
        return true;
    if (has_replied(http1))
        return false;
    if (*progress == UPLOAD_INVALID)
        refuse(http1, connection,
               refusal_bad_request("The body ends early, or its chunks are not valid."));
    else
        refuse(http1, connection,
               (struct refusal){413, exchange_upload_limit(http1->exchange).refusal});
    return true;
}

static void begin_reply(struct http1 *http1, struct connection *connection)
{
    for (const struct response *interim; (interim = exchange_interim(http1->exchange));)
        if (!http1->is_version_1_0)
            queue_interim(http1, interim);
    const struct reply *reply = exchange_reply(http1->exchange);
    if (!reply)
        return;
    if (http1->asks_to_switch && reply->status == 101)
        task_post(&connection->wake); /* for what the client has sent already */
    else if (http1->asks_to_switch)
        upload_end(&http1->upload, true);
    http1->asks_to_switch = false;
    /* After an early reply, the client may never send the rest of its body. */
    if (http1->upload.body || connection->owner->draining)
        http1->keeps_alive = false;
    queue_head(http1, reply);
}

static enum next serve(struct http1 *http1, struct connection *connection)
{
    bool moved;
    enum upload_progress upload;
    if (!feed_upload(http1, connection, &upload, &moved))
        return NEXT_BREAK;
    if (!has_replied(http1))
        begin_reply(http1, connection);
    enum send_progress progress = send_reply(http1, &connection->stream, &moved);
    if (progress == SEND_DONE || progress == SEND_FAILED)
        return progress == SEND_DONE ? finish_exchange(http1, connection) : NEXT_BREAK;
    if (progress == SEND_YIELDING)
        task_post(&connection->wake);
    if (progress == SEND_WAITING && connection->input_ended && !http1->upload.body) {
        if (moved || connection->deadline == NO_DEADLINE)
            connection->deadline = clock_steady() + PATIENCE_AFTER_CLOSING;
    } else if (progress != SEND_BLOCKED && (upload != UPLOAD_NEEDS_INPUT || http1->upload.is_raw)) {
        connection->deadline = NO_DEADLINE; /* it waits for us, which has its own timeout */
    } else if (moved || connection->deadline == NO_DEADLINE) {
        connection_allow_time(connection);
    }
    return NEXT_WAIT;
}

/* ---- The protocol ---- */

static enum next advance(struct connection *connection)
{
    struct http1 *http1 = checked(connection);
    enum next next = NEXT_GO_ON;
    for (int steps = 0; next == NEXT_GO_ON && steps < 2 * REQUESTS_A_TURN; steps++)
        next = http1->exchange ? serve(http1, connection) : read_head(http1, connection);
    return next;
}

static enum next expire(struct connection *connection)
{
    struct http1 *http1 = checked(connection);
    if (http1->state == HTTP1_IDLE)
        return NEXT_END;
    if (http1->exchange && (has_replied(http1) || !http1->upload.body))
        return NEXT_BREAK;
    refuse(http1, connection, (struct refusal){408, "The request did not arrive in time."});
    return advance(connection);
}

static void open_http1(struct connection *connection)
{
    struct http1 *http1 = connection->state = memory_allocate(sizeof *http1);
    *http1 = (struct http1){.tag = HTTP1_TAG, .state = HTTP1_IDLE};
}

static bool close_http1(struct connection *connection)
{
    struct http1 *http1 = checked(connection);
    bool is_cut_unseen = http1->exchange && http1->framing == FRAMING_CLOSE;
    end_exchange(http1);
    tag_clear(&http1->tag);
    free(http1);
    return is_cut_unseen;
}

static void survey_http1(const struct connection *connection, struct survey *survey)
{
    const struct http1 *http1 = TAGGED(struct http1, connection->state, HTTP1_TAG);
    if (http1->state == HTTP1_IDLE)
        return;
    survey->displaceable_from = connection->deadline == NO_DEADLINE
                                    ? NO_DEADLINE
                                    : connection->idle_since + STALLED_BEFORE_DISPLACED;
    if (http1->exchange)
        exchange_add_burden(http1->exchange, &survey->burden);
}

const struct protocol http1_protocol = {open_http1, advance, expire, close_http1, survey_http1};
