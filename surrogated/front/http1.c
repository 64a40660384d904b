/* HTTP/1.1 on one connection: read a request, relay its reply, and go on to the next. */
#include "surrogated/front/protocol.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/front/http1_reply.h"
#include "surrogated/front/http1_upload.h"

/* A client that has closed its side may still be listening, as netcat is, or may have left. */
#define PATIENCE_AFTER_CLOSING (3 * SECOND)

enum {
    REQUESTS_A_TURN = 32
};

struct http1 {
    struct http1_scan scan;
    bool has_part_of_head;

    /* The request under way. */
    struct exchange *exchange;
    struct http1_upload upload;
    struct http1_reply writer;
    bool is_version_1_0;
    bool keeps_alive;
    bool client_will_close; /* it asked to close, so it sends nothing more */
    bool asks_to_switch;    /* and has no answer yet: what follows its head is not read meanwhile */
};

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
    http1_upload_end(&http1->upload, false);
    http1_reply_clear(&http1->writer);
    *http1 = (struct http1){0};
}

static void refuse(struct connection *connection, struct refusal refusal)
{
    struct http1 *http1 = connection->state;
    struct connection_info info = describe(connection);
    info.is_head = span_starts_with(span_skip(connection_unread(connection), http1->scan.start),
                                    SPAN("HEAD "));
    refusal_log(refusal, &connection->client);
    if (http1->exchange)
        exchange_interrupt(http1->exchange, refusal.status, refusal.reason);
    else
        http1->exchange =
            exchange_refuse(connection->owner->service, &info, refusal.status, refusal.reason);
    http1_upload_end(&http1->upload, false);
    http1->keeps_alive = http1->client_will_close = false;
    connection_allow_time(connection);
}

static void begin_exchange(struct connection *connection, const struct http1_head *head)
{
    struct http1 *http1 = connection->state;
    struct request *request = head->request;
    connection->taken += head->length;
    connection->deadline = NO_DEADLINE;
    http1->is_version_1_0 = head->is_version_1_0;
    http1->keeps_alive = head->keeps_alive;
    http1->client_will_close = !head->keeps_alive;
    http1->asks_to_switch = request->upgrade.length > 0;
    request->is_secure = connection->is_tls;
    if (request->body_length != 0 || http1->asks_to_switch)
        http1_upload_begin(&http1->upload, request, connection_config(connection)->max_upload,
                           &connection->wake, connection->payer);
    struct connection_info info = describe(connection);
    info.request = request;
    info.upload = http1->upload.body;
    http1->exchange = exchange_start(connection->owner->service, &info);
}

static enum next read_head(struct connection *connection)
{
    struct http1 *http1 = connection->state;
    struct span input = connection_unread(connection);
    struct http1_head head;
    if (http1_head_read(&http1->scan, input, &head)) {
        if (head.request)
            begin_exchange(connection, &head);
        else
            refuse(connection, head.refusal);
        return NEXT_GO_ON;
    }
    /* One allowance for the whole head, so that a byte at a time gains nothing. */
    if (!http1->has_part_of_head && input.length > http1->scan.start) {
        http1->has_part_of_head = true;
        connection_allow_time(connection);
    }
    if (!http1->has_part_of_head)
        return connection_await_request(connection);
    return connection->input_ended ? NEXT_END : NEXT_READ;
}

static enum next finish_exchange(struct connection *connection)
{
    struct http1 *http1 = connection->state;
    bool is_all_read = !http1->upload.body && connection_unread(connection).length == 0;
    bool keeps_alive = http1->keeps_alive;
    bool client_is_done = connection->input_ended || (http1->client_will_close && is_all_read);
    end_exchange(http1);
    connection_allow_time(connection);
    return keeps_alive ? NEXT_GO_ON : client_is_done ? NEXT_END : NEXT_LINGER;
}

/* False if the request's body is at fault and it is too late to say so. */
static bool feed_upload(struct connection *connection, enum upload_progress *progress, bool *moved)
{
    struct http1 *http1 = connection->state;
    struct span input = connection_unread(connection);
    size_t before = input.length;
    *progress = http1->asks_to_switch
                    ? UPLOAD_FULL
                    : http1_upload_feed(&http1->upload, &input, connection->input_ended);
    connection->taken += before - input.length;
    *moved = input.length < before;
    if (*progress != UPLOAD_INVALID && *progress != UPLOAD_TOO_LARGE)
        return true;
    if (http1->writer.has_begun)
        return false;
    if (*progress == UPLOAD_INVALID)
        refuse(connection,
               refusal_bad_request("The body ends early, or its chunks are not valid."));
    else
        refuse(connection, refusal_upload_too_large);
    return true;
}

static void begin_reply(struct connection *connection)
{
    struct http1 *http1 = connection->state;
    for (const struct response *interim; (interim = exchange_interim(http1->exchange));)
        if (!http1->is_version_1_0)
            http1_reply_interim(&http1->writer, interim);
    const struct reply *reply = exchange_reply(http1->exchange);
    if (!reply)
        return;
    if (http1->asks_to_switch && reply->status == 101)
        task_post(&connection->wake); /* for what the client has sent already */
    else if (http1->asks_to_switch)
        http1_upload_end(&http1->upload, true);
    http1->asks_to_switch = false;
    /* After an early reply, the client may never send the rest of its body. */
    if (http1->upload.body || connection->owner->draining)
        http1->keeps_alive = false;
    http1_reply_begin(&http1->writer, reply, http1->is_version_1_0, &http1->keeps_alive);
}

static enum next serve(struct connection *connection)
{
    struct http1 *http1 = connection->state;
    bool moved;
    enum upload_progress upload;
    if (!feed_upload(connection, &upload, &moved))
        return NEXT_BREAK;
    if (!http1->writer.has_begun)
        begin_reply(connection);
    enum http1_progress progress =
        http1_reply_send(&http1->writer, &connection->stream, http1->exchange, &moved);
    if (progress == HTTP1_SENT || progress == HTTP1_FAILED)
        return progress == HTTP1_SENT ? finish_exchange(connection) : NEXT_BREAK;
    if (progress == HTTP1_YIELDING)
        task_post(&connection->wake);
    if (progress == HTTP1_WAITING && connection->input_ended && !http1->upload.body) {
        if (moved || connection->deadline == NO_DEADLINE)
            connection->deadline = clock_steady() + PATIENCE_AFTER_CLOSING;
    } else if (progress != HTTP1_BLOCKED &&
               (upload != UPLOAD_NEEDS_INPUT || http1->upload.is_raw)) {
        connection->deadline = NO_DEADLINE; /* the wait is ours, and has its own limit */
    } else if (moved || connection->deadline == NO_DEADLINE) {
        connection_allow_time(connection);
    }
    return NEXT_WAIT;
}

static enum next advance(struct connection *connection)
{
    const struct http1 *http1 = connection->state;
    enum next next = NEXT_GO_ON;
    for (int steps = 0; next == NEXT_GO_ON && steps < 2 * REQUESTS_A_TURN; steps++)
        next = http1->exchange ? serve(connection) : read_head(connection);
    return next;
}

static enum next expire(struct connection *connection)
{
    const struct http1 *http1 = connection->state;
    if (!http1->exchange && !http1->has_part_of_head)
        return NEXT_END;
    if (http1->exchange && (http1->writer.has_begun || !http1->upload.body))
        return NEXT_BREAK;
    refuse(connection, (struct refusal){408, "The request did not arrive in time."});
    return advance(connection);
}

static void open_http1(struct connection *connection)
{
    connection->state = memory_zeroed(1, sizeof(struct http1));
}

static bool close_http1(struct connection *connection)
{
    struct http1 *http1 = connection->state;
    bool is_cut_unseen = http1->exchange && http1->writer.framing == FRAMING_CLOSE;
    end_exchange(http1);
    free(http1);
    return is_cut_unseen;
}

static void survey_http1(const struct connection *connection, struct survey *survey)
{
    const struct http1 *http1 = connection->state;
    if (!http1->exchange && !http1->has_part_of_head)
        return;
    survey->displaceable_from = connection->deadline == NO_DEADLINE
                                    ? NO_DEADLINE
                                    : connection->idle_since + STALLED_BEFORE_DISPLACED;
    if (http1->exchange)
        exchange_add_burden(http1->exchange, &survey->burden);
}

const struct protocol http1_protocol = {open_http1, advance, expire, close_http1, survey_http1};
