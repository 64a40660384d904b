#include "surrogated/front/connection.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/log.h"
#include "common/memory.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/front/http1_reply.h"
#include "surrogated/front/http1_upload.h"

#define LONGEST_LINGER (2 * SECOND)
#define NO_DEADLINE INT64_MAX

enum {
    READ_AHEAD = 64 * 1024, /* how much may wait behind the request that is being served */
    REQUESTS_A_TURN = 32,
};

enum state {
    STATE_IDLE,
    STATE_READING_HEAD,
    STATE_SERVING,
    STATE_LINGERING, /* closing at once would reset the connection, and lose the reply */
};

/* What a step tells the loop in `advance`. */
enum next {
    NEXT_GO_ON,
    NEXT_WAIT,
    NEXT_CLOSE
};

struct connection {
    struct list_link link;
    struct connections *owner;
    struct stream stream;
    struct task wake;
    enum port port;
    enum state state;
    struct address_text client;
    int64_t deadline;

    struct buffer input;
    size_t taken; /* of the input */
    bool input_ended;

    /* The request under way. */
    struct http1_scan scan;
    struct exchange *exchange;
    struct http1_upload upload;
    struct http1_reply writer;
    bool is_version_1_0;
    bool keeps_alive;
    bool client_will_close; /* it asked to close, so it sends nothing more */
};

static struct span unread(const struct connection *connection)
{
    return span_skip(buffer_span(&connection->input), connection->taken);
}

static void allow(struct connection *connection, int64_t time)
{
    connection->deadline = clock_steady() + time;
}

static void end_exchange(struct connection *connection)
{
    if (connection->exchange)
        exchange_close(connection->exchange);
    connection->exchange = NULL;
    http1_upload_abandon(&connection->upload);
    http1_reply_clear(&connection->writer);
    connection->scan = (struct http1_scan){0};
}

/* The one way out. A body that only closing would end must not look whole when it is not. */
static void close_connection(struct connection *connection)
{
    bool reset = connection->exchange && connection->writer.framing == FRAMING_CLOSE;
    end_exchange(connection);
    task_cancel(&connection->wake);
    stream_close(&connection->stream, reset);
    buffer_free(&connection->input);
    list_remove(&connection->owner->all, &connection->link);
    connection->owner->count--;
    free(connection);
}

static void refuse(struct connection *connection, int status, const char *reason)
{
    if (status == 414 || status == 431)
        log_recurring("refused a request from %s: %s", connection->client.text, reason);
    if (connection->exchange)
        exchange_close(connection->exchange);
    http1_upload_abandon(&connection->upload);
    connection->exchange =
        exchange_refuse(connection->owner->service, connection->port, status, reason);
    connection->state = STATE_SERVING;
    connection->keeps_alive = connection->client_will_close = false;
    allow(connection, connection->owner->timeout);
}

static void begin_exchange(struct connection *connection, const struct http1_head *head)
{
    connection->taken += head->length;
    connection->state = STATE_SERVING;
    connection->deadline = NO_DEADLINE;
    connection->is_version_1_0 = head->is_version_1_0;
    connection->keeps_alive = head->keeps_alive;
    connection->client_will_close = !head->keeps_alive;
    if (head->request->body_length != 0)
        http1_upload_begin(&connection->upload, head->request->body_length, &connection->wake);
    struct arrival arrival = {
        .port = connection->port,
        .request = head->request,
        .upload = connection->upload.body,
        .client = connection->client.text,
        .wake = &connection->wake,
    };
    connection->exchange = exchange_start(connection->owner->service, &arrival);
    if (head->expects_continue && arrival.upload && !exchange_reply(connection->exchange))
        http1_reply_continue(&connection->writer);
}

static enum next read_head(struct connection *connection)
{
    struct http1_head head;
    if (http1_head_read(&connection->scan, unread(connection), &head)) {
        if (head.request)
            begin_exchange(connection, &head);
        else
            refuse(connection, head.refusal, head.reason);
        return NEXT_GO_ON;
    }
    if (unread(connection).length == 0) {
        buffer_free(&connection->input);
        connection->taken = 0;
    } else if (connection->state == STATE_IDLE &&
               unread(connection).length > connection->scan.start) {
        /* One allowance for the whole head, so that a byte at a time gains nothing. */
        connection->state = STATE_READING_HEAD;
        allow(connection, connection->owner->timeout);
    }
    return connection->input_ended ? NEXT_CLOSE : NEXT_WAIT;
}

static enum next finish_exchange(struct connection *connection)
{
    bool all_read = !connection->upload.body && unread(connection).length == 0;
    end_exchange(connection);
    if (connection->keeps_alive && !(connection->owner->draining && all_read)) {
        connection->state = STATE_IDLE;
        allow(connection, connection->owner->timeout);
        return NEXT_GO_ON;
    }
    if (connection->input_ended || (connection->client_will_close && all_read))
        return NEXT_CLOSE;
    stream_end_output(&connection->stream);
    connection->state = STATE_LINGERING;
    allow(connection, LONGEST_LINGER);
    return NEXT_GO_ON;
}

static enum upload_progress feed_upload(struct connection *connection, bool *moved)
{
    struct span input = unread(connection);
    size_t before = input.length;
    enum upload_progress progress = http1_upload_feed(&connection->upload, &input);
    connection->taken += before - input.length;
    *moved = input.length < before;
    return progress;
}

static void begin_reply(struct connection *connection)
{
    const struct reply *reply = exchange_reply(connection->exchange);
    if (!reply)
        return;
    /* After an early reply, the client may never send the rest of its body. */
    if (connection->upload.body || connection->owner->draining)
        connection->keeps_alive = false;
    http1_reply_begin(&connection->writer, reply, connection->is_version_1_0,
                      &connection->keeps_alive);
}

static enum next serve(struct connection *connection)
{
    bool moved;
    enum upload_progress upload = feed_upload(connection, &moved);
    bool is_cut_off = upload == UPLOAD_NEEDS_INPUT && connection->input_ended;
    if (upload == UPLOAD_INVALID || is_cut_off) {
        if (connection->writer.has_begun)
            return NEXT_CLOSE;
        refuse(connection, 400,
               is_cut_off ? "The body ends early." : "The body's chunks are not valid.");
    }
    if (!connection->writer.has_begun)
        begin_reply(connection);
    enum http1_progress progress =
        http1_reply_send(&connection->writer, &connection->stream, connection->exchange, &moved);
    if (progress == HTTP1_SENT || progress == HTTP1_FAILED)
        return progress == HTTP1_SENT ? finish_exchange(connection) : NEXT_CLOSE;
    if (progress == HTTP1_YIELDING)
        task_post(&connection->wake);
    if (progress != HTTP1_BLOCKED && upload != UPLOAD_NEEDS_INPUT)
        connection->deadline = NO_DEADLINE; /* the wait is ours, and has its own limit */
    else if (moved || connection->deadline == NO_DEADLINE)
        allow(connection, connection->owner->timeout);
    return NEXT_WAIT;
}

static enum next linger(struct connection *connection)
{
    buffer_free(&connection->input);
    connection->taken = 0;
    return connection->input_ended ? NEXT_CLOSE : NEXT_WAIT;
}

static void advance(struct connection *connection)
{
    static enum next (*const steps[])(struct connection * connection) = {
        [STATE_IDLE] = read_head,
        [STATE_READING_HEAD] = read_head,
        [STATE_SERVING] = serve,
        [STATE_LINGERING] = linger,
    };
    enum next next = NEXT_GO_ON;
    for (int turns = 0; next == NEXT_GO_ON && turns < 2 * REQUESTS_A_TURN; turns++)
        next = steps[connection->state](connection);
    if (next == NEXT_CLOSE) {
        close_connection(connection);
        return;
    }
    if (next == NEXT_GO_ON)
        task_post(&connection->wake);
    bool needs_head = next == NEXT_WAIT && connection->state != STATE_SERVING;
    stream_watch_input(&connection->stream,
                       !connection->input_ended &&
                           (needs_head || unread(connection).length < READ_AHEAD));
}

static void on_wake(struct task *task)
{
    advance(CONTAINER_OF(task, struct connection, wake));
}

static void on_socket(int fd, short what, void *argument)
{
    (void)fd;
    struct connection *connection = argument;
    if (what & EV_READ) {
        if (connection->taken)
            buffer_consume(&connection->input, connection->taken);
        connection->taken = 0;
        enum stream_status status = stream_read(&connection->stream, &connection->input);
        if (status == STREAM_BROKEN) {
            close_connection(connection);
            return;
        }
        connection->input_ended = status == STREAM_ENDED;
    }
    advance(connection);
}

void connections_add(struct connections *connections, int fd, enum port port,
                     const struct address *client)
{
    struct connection *connection = memory_zeroed(1, sizeof *connection);
    connection->owner = connections;
    connection->port = port;
    connection->client = address_format_host(client);
    task_init(&connection->wake, on_wake);
    stream_open(&connection->stream, fd, on_socket, connection);
    allow(connection, connections->timeout);
    list_append(&connections->all, &connection->link);
    connections->count++;
}

static struct connection *connection_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct connection, link);
}

void connections_sweep(struct connections *connections)
{
    int64_t now = clock_steady();
    list_each (link, &connections->all) {
        struct connection *connection = connection_of(link);
        if (now < connection->deadline)
            continue;
        if (connection->state == STATE_READING_HEAD ||
            (connection->upload.body && !connection->writer.has_begun)) {
            refuse(connection, 408, "The request did not arrive in time.");
            advance(connection);
        } else {
            close_connection(connection);
        }
    }
}

/* A request may have reached the socket of a connection that looks idle. */
static bool has_request(struct connection *connection)
{
    return connection->state != STATE_IDLE || unread(connection).length > connection->scan.start ||
           stream_read(&connection->stream, &connection->input) == STREAM_OK;
}

void connections_drain(struct connections *connections)
{
    connections->draining = true;
    list_each (link, &connections->all) {
        struct connection *connection = connection_of(link);
        if (connection->port == PORT_CLIENT && has_request(connection))
            task_post(&connection->wake);
        else
            close_connection(connection);
    }
}

void connections_close_all(struct connections *connections)
{
    list_each (link, &connections->all)
        close_connection(connection_of(link));
}
