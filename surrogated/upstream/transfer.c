/*
 *   RESOLVING ──► UNRESOLVED ──► end
 *       ├──── an idle connection ────┐
 *       └──► DIALLING ──────────► CONNECTED: any TLS handshake, the request, the reply ──► end
 *               ▲                    │
 *               └────────────────────┘ the idle connection proved dead, or the other TLS name is
 * tried
 */
#include "surrogated/upstream/transfer.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/http/request.h"
#include "surrogated/upstream/connection.h"
#include "surrogated/upstream/dial.h"
#include "surrogated/upstream/request_writer.h"

#define TRANSFER_TAG TAG('x', 'f', 'e', 'r')

/* Some servers ignore Expect, and some clients would then wait for ever. */
#define PATIENCE_FOR_CONTINUE (2 * SECOND)

/* Half of the receive window that a connection starts with. */
#define LEAST_BURST (32 * KIB)

struct transfers {
    struct transfers_options options;
    struct upstream_pool *pool;
};

enum transfer_state {
    TRANSFER_RESOLVING,
    TRANSFER_UNRESOLVED, /* it fails on the next turn, since transfer_start must not end it */
    TRANSFER_DIALLING,
    TRANSFER_CONNECTED,
};

struct transfer {
    type_tag tag;
    enum transfer_state state;
    struct transfers *owner;
    const struct transfer_handler *handler;
    void *context;
    struct task wake;
    struct event *timer;

    /* Getting a connection. */
    struct upstream_tls tls;
    const char *other_tls_name; /* NULL unless the server's own and the Host's are both allowed */
    atomic_bool *wants_host_as_tls_name;
    bool has_host_as_tls_name;
    bool has_changed_tls_name;
    struct resolver_query query;
    struct host_addresses addresses;
    struct origin_networks networks; /* those that are about its server */
    const char *unresolved;          /* why it has none */
    struct dial *dial;
    struct upstream_connection *connection;
    size_t idle_rank;
    bool is_repeatable;
    bool is_reused;         /* the connection was idle */
    int64_t written_before; /* to it, by earlier transfers */

    struct request_writer writer;
    enum request_progress sending;
    bool is_tunnel;
    bool owes_continue;

    struct reply_reader reader;
    int64_t received; /* bytes, with the head */
    int status;
    bool is_paused;            /* by the handler */
    enum stream_status source; /* what the last read said */

    int64_t timeout;
    int64_t connect_timeout;
    int64_t dial_timeout;
    int64_t body_timeout;
    int64_t least_progress;
    int64_t uncounted; /* bytes since the last progress */
    int64_t last_progress;
    int64_t dialled_at;
    int64_t sent_at;
    int64_t answered_at;
    bool was_slowed;

    int port;
    char host[]; /* then the TLS names */
};

/* For each call from outside: by the loop, the connection, the dial or the transfer's user. */
static struct transfer *checked(void *pointer)
{
    struct transfer *transfer = TAGGED(struct transfer, pointer, TRANSFER_TAG);
    assert((transfer->state == TRANSFER_DIALLING) == (transfer->dial != NULL));
    if (transfer->state == TRANSFER_CONNECTED)
        assert(transfer->connection && transfer->connection->user == transfer);
    else
        assert(!transfer->connection && !transfer->sent_at && !transfer->status);
    return transfer;
}

/* ---- Ending ---- */

static void destroy(struct transfer *transfer)
{
    if (transfer->connection)
        upstream_close(transfer->connection);
    if (transfer->dial)
        dial_cancel(transfer->dial);
    resolver_cancel(transfer->owner->options.resolver, &transfer->query);
    task_cancel(&transfer->wake);
    event_free(transfer->timer);
    origin_networks_free(&transfer->networks);
    SSL_CTX_free(transfer->tls.tls);
    request_writer_free(&transfer->writer);
    reply_reader_free(&transfer->reader);
    tag_clear(&transfer->tag);
    free(transfer);
}

void transfer_cancel(struct transfer *transfer)
{
    destroy(checked(transfer));
}

static int64_t body_duration(const struct transfer *transfer)
{
    return transfer->was_slowed ? 0 : clock_steady() - transfer->answered_at;
}

static void end(struct transfer *transfer, const char *failure, bool timed_out)
{
    struct transfer_result result = {
        .failure = failure,
        .timed_out = timed_out,
        .sent = transfer->sent_at != 0,
        .first_byte = transfer->answered_at - transfer->sent_at,
        .body_duration = body_duration(transfer),
    };
    const struct transfer_handler *handler = transfer->handler;
    void *context = transfer->context;
    destroy(transfer);
    handler->end(context, &result);
}

static void fail(struct transfer *transfer, const char *what, const char *why)
{
    char failure[256];
    snprintf(failure, sizeof failure, "%s%s%s", what, why ? ": " : "", why ? why : "");
    end(transfer, failure, false);
}

/* A connection with bytes beyond the reply is not kept: its framing cannot be trusted. */
static void succeed(struct transfer *transfer, bool has_surplus)
{
    if (transfer->writer.fits_rewinding && transfer->reader.is_reusable && !has_surplus &&
        transfer->sending == REQUEST_SENT && transfer->source == STREAM_OK) {
        upstream_note_reply(transfer->connection, transfer->received,
                            transfer->answered_at - transfer->sent_at, body_duration(transfer));
        upstream_keep(transfer->connection, transfer->writer.upload != NULL);
        transfer->connection = NULL;
    }
    end(transfer, NULL, false);
}

/* ---- Interim replies ---- */

static void take_interim(struct transfer *transfer, struct response *response)
{
    bool is_wanted = response->status != 100 || transfer->owes_continue;
    if (response->status == 100)
        transfer->owes_continue = false;
    if (is_wanted && transfer->handler->interim)
        transfer->handler->interim(transfer->context, response);
    free(response);
}

/* When to look again; INT64_MAX if there is no need. */
static int64_t continue_if_due(struct transfer *transfer, int64_t now)
{
    if (!transfer->owes_continue)
        return INT64_MAX;
    int64_t due = (transfer->sent_at ? transfer->sent_at : now) + PATIENCE_FOR_CONTINUE;
    if (now < due)
        return due;
    const char *unused;
    take_interim(transfer, response_parse(SPAN("HTTP/1.1 100 Continue\r\n\r\n"), &unused));
    return INT64_MAX;
}

/* ---- Time ---- */

static bool is_connecting(const struct transfer *transfer)
{
    return transfer->state == TRANSFER_DIALLING ||
           (transfer->state == TRANSFER_CONNECTED &&
            !stream_is_ready(&transfer->connection->stream));
}

/* A client whose upload is refused stops sending, and waits for the rest of the reply. */
static bool is_held_up_by_us(const struct transfer *transfer)
{
    return transfer->is_paused || transfer->status == 101 ||
           (transfer->sending == REQUEST_WAITING && !transfer->is_tunnel && transfer->status < 300);
}

static void check_progress(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct transfer *transfer = checked(argument);
    int64_t now = clock_steady();
    int64_t look_again = continue_if_due(transfer, now);
    int64_t deadline =
        (is_held_up_by_us(transfer) ? now : transfer->last_progress) + transfer->timeout;
    if (is_connecting(transfer) && transfer->connect_timeout)
        deadline = MIN(deadline, transfer->dialled_at + transfer->connect_timeout);
    if (transfer->state == TRANSFER_DIALLING && transfer->dial_timeout)
        deadline = MIN(deadline, transfer->dialled_at + transfer->dial_timeout);
    if (now < deadline)
        loop_schedule(transfer->timer, MIN(deadline, look_again) - now);
    else
        end(transfer,
            is_connecting(transfer) ? "it cannot be connected to in time"
                                    : "it did not answer in time",
            true);
}

/* ---- The request ---- */

static void send_request(struct transfer *transfer)
{
    assert(transfer->state == TRANSFER_CONNECTED);
    if (transfer->sending == REQUEST_SENT || transfer->sending == REQUEST_REFUSED ||
        !stream_is_ready(&transfer->connection->stream))
        return;
    /* Before the sending, or an RTT would look short on a busy machine. */
    int64_t now = clock_steady();
    if (!transfer->sent_at)
        transfer->sent_at = now;
    bool moved = transfer->sending == REQUEST_WAITING;
    transfer->sending =
        request_writer_send(&transfer->writer, &transfer->connection->stream, &moved);
    if (moved)
        transfer->last_progress = now;
}

/* True if that ends the transfer. A tunnel ends when either side does. */
static bool send_or_end(struct transfer *transfer)
{
    send_request(transfer);
    if (transfer->sending == REQUEST_BROKEN)
        fail(transfer, "the client broke off its request", NULL);
    else if (transfer->sending == REQUEST_SENT && transfer->status == 101)
        succeed(transfer, false);
    else
        return false;
    return true;
}

/* ---- The reply ---- */

static void begin_dialling(struct transfer *transfer);

/*
 * Whether the server was closing an idle connection as the request went out, and may be asked
 * again. What must not reach it twice needs a proof. The server's last words acknowledge all that
 * it had received by then, so they must acknowledge no byte of the request. A reset proves nothing.
 */
static bool may_start_over(const struct transfer *transfer)
{
    if (!transfer->is_reused || transfer->is_repeatable)
        return transfer->is_reused;
    return transfer->source != STREAM_BROKEN && request_writer_can_rewind(&transfer->writer) &&
           stream_acknowledged(&transfer->connection->stream) <= transfer->written_before;
}

static void start_over(struct transfer *transfer)
{
    assert(!transfer->status); /* so before `head` */
    upstream_close(transfer->connection);
    transfer->connection = NULL;
    reply_reader_free(&transfer->reader);
    transfer->reader = (struct reply_reader){.answers_head = transfer->reader.answers_head};
    transfer->answered_at = 0;
    if (transfer->sent_at)
        request_writer_rewind(&transfer->writer);
    begin_dialling(transfer);
}

/*
 * True if it starts over under the other name. Apache answers 421 if SNI and Host lead to different
 * virtual hosts. Another server may have no certificate for the Host, so the last word is always
 * that under its own name. A request that got 421 may be sent again (RFC 9110 section 15.5.20).
 */
static bool try_other_tls_name(struct transfer *transfer)
{
    if (!transfer->other_tls_name ||
        (transfer->has_changed_tls_name && !transfer->has_host_as_tls_name))
        return false;
    *transfer->wants_host_as_tls_name = !transfer->has_host_as_tls_name;
    if (transfer->sent_at && !request_writer_can_rewind(&transfer->writer))
        return false;
    const char *name = transfer->tls.tls_name;
    transfer->tls.tls_name = transfer->other_tls_name;
    transfer->other_tls_name = name;
    transfer->has_host_as_tls_name = !transfer->has_host_as_tls_name;
    transfer->has_changed_tls_name = true;
    start_over(transfer);
    return true;
}

/* This and take_input are true if the transfer has ended, or has left its connection. */
static bool take_head(struct transfer *transfer, struct response *response)
{
    if (response->status == 408 && may_start_over(transfer)) { /* RFC 9110 section 15.5.9 */
        free(response);
        start_over(transfer);
        return true;
    }
    if (response->status == 421 && try_other_tls_name(transfer)) {
        free(response);
        return true;
    }
    transfer->status = response->status;
    transfer->owes_continue = false;
    request_writer_commit(&transfer->writer);
    bool is_unasked =
        response->status == 101 && (!transfer->is_tunnel || !response->upgrade.length);
    bool is_wanted = !is_unasked && transfer->handler->head(transfer->context, response);
    free(response);
    if (is_unasked)
        fail(transfer, "the reply is refused", "it switches protocols, which was not asked for");
    else if (!is_wanted)
        fail(transfer, "its reply is not the one wanted", NULL);
    else if (transfer->body_timeout)
        loop_schedule(transfer->timer, transfer->timeout = transfer->body_timeout);
    return !is_wanted;
}

static bool take_input(struct transfer *transfer, struct span *input)
{
    for (;;) {
        struct response *response;
        struct span data;
        enum reply_step step = reply_reader_next(&transfer->reader, input, &response, &data);
        enum transfer_flow flow =
            step == REPLY_DATA ? transfer->handler->data(transfer->context, data) : TRANSFER_TAKEN;
        if (step == REPLY_MORE)
            return false;
        if (step == REPLY_INTERIM)
            take_interim(transfer, response);
        if (step == REPLY_HEAD && take_head(transfer, response))
            return true;
        if (flow == TRANSFER_STOP)
            fail(transfer, "its body is not the one wanted", NULL);
        else if (step == REPLY_INVALID)
            fail(transfer, "the reply is refused", transfer->reader.fault);
        else if (step == REPLY_END)
            succeed(transfer, input->length > 0);
        else
            continue;
        return true;
    }
}

/*
 * Only an orderly end completes a body that has no length: under TLS, that is its alert (RFC 9112
 * section 9.8).
 */
static void take_closing(struct transfer *transfer)
{
    const struct stream *stream = &transfer->connection->stream;
    bool is_orderly = transfer->source == STREAM_ENDED &&
                      (!stream->ssl || SSL_get_shutdown(stream->ssl) & SSL_RECEIVED_SHUTDOWN);
    if (!transfer->sent_at && transfer->has_host_as_tls_name && try_other_tls_name(transfer))
        return;
    if (transfer->is_reused && !transfer->answered_at)
        upstream_note_closing(transfer->connection);
    if (!transfer->answered_at && may_start_over(transfer)) {
        start_over(transfer);
    } else if (reply_reader_ends_by_closing(&transfer->reader) &&
               (is_orderly || transfer->status == 101)) {
        succeed(transfer, false);
    } else {
        fail(transfer,
             !stream_is_ready(stream)    ? "TLS failed"
             : transfer->reader.has_head ? "the connection ended inside the reply's body"
                                         : "the connection ended before the reply's head did",
             stream->failure);
    }
}

static void pass_on(struct transfer *transfer, struct span input)
{
    if (take_input(transfer, &input))
        return;
    if (transfer->source != STREAM_OK)
        take_closing(transfer);
    else if (!transfer->sent_at || transfer->connection->stream.ssl)
        send_or_end(transfer); /* the handshake may be over */
}

static void note_progress(struct transfer *transfer, size_t length)
{
    transfer->uncounted += (int64_t)length;
    if (!length || (transfer->reader.has_head && transfer->uncounted < transfer->least_progress))
        return;
    transfer->uncounted = 0;
    transfer->last_progress = clock_steady();
    if (!transfer->answered_at)
        transfer->answered_at = transfer->last_progress;
}

static void on_connection(void *user, short what)
{
    struct transfer *transfer = checked(user);
    assert(transfer->state == TRANSFER_CONNECTED);
    struct stream *stream = &transfer->connection->stream;
    if (what & EV_WRITE) {
        stream_flush(stream); /* Reading will tell if it is broken. */
        send_or_end(transfer);
        return;
    }
    size_t room = transfer->handler->room ? transfer->handler->room(transfer->context) : SIZE_MAX;
    if (!room) {
        transfer->is_paused = transfer->was_slowed = true;
        stream_watch_input(stream, false);
        return;
    }
    struct stream_block block;
    struct span input;
    enum stream_status status = stream_read(stream, room, &block, &input);
    transfer->source = status == STREAM_BLOCKED ? STREAM_OK : status;
    transfer->received += (int64_t)input.length;
    note_progress(transfer, input.length);
    if (input.length && !transfer->sent_at)
        fail(transfer, "it answered before it was asked", NULL);
    else
        pass_on(transfer, input);
}

void transfer_expect_burst(struct transfer *transfer, const struct response *response)
{
    if (response->content_length < 0 || response->content_length >= LEAST_BURST)
        upstream_open_window(checked(transfer)->connection);
}

void transfer_resume(struct transfer *transfer)
{
    if (checked(transfer)->state != TRANSFER_CONNECTED || send_or_end(transfer) ||
        !transfer->is_paused)
        return;
    transfer->is_paused = false;
    transfer->last_progress = clock_steady();
    stream_watch_input(&transfer->connection->stream, true);
}

/* ---- Getting a connection ---- */

static void use_connection(struct transfer *transfer, struct upstream_connection *connection)
{
    assert(!transfer->connection && !transfer->dial);
    transfer->state = TRANSFER_CONNECTED;
    transfer->connection = connection;
    transfer->sending = REQUEST_BLOCKED;
    transfer->source = STREAM_OK;
    connection->ready = on_connection;
    connection->user = transfer;
}

static void end_dialling(void *context, int fd, const struct address *address, int cause)
{
    struct transfer *transfer = checked(context);
    assert(transfer->state == TRANSFER_DIALLING);
    transfer->dial = NULL;
    struct upstream_connection *connection =
        fd < 0 ? NULL : upstream_open(transfer->owner->pool, fd, address, transfer->tls);
    if (!connection) {
        fail(transfer, "it cannot be connected to", fd < 0 ? strerror(cause) : "TLS cannot begin");
        return;
    }
    use_connection(transfer, connection);
    send_or_end(transfer);
}

static void begin_dialling(struct transfer *transfer)
{
    assert(!transfer->connection && !transfer->dial);
    transfer->state = TRANSFER_DIALLING;
    transfer->is_reused = false;
    transfer->sent_at = 0;
    transfer->dialled_at = clock_steady();
    transfer->dial = dial_start(&transfer->addresses, end_dialling, transfer);
    loop_schedule(transfer->timer, 0); /* to take up the time for connecting */
}

/* A tunnel or a large upload gets a new connection: it could not start over, and gains little. */
static struct upstream_connection *take_idle(const struct transfer *transfer)
{
    if (!transfer->writer.fits_rewinding)
        return NULL;
    if (transfer->idle_rank)
        return upstream_take_ranked(transfer->owner->pool, &transfer->addresses, transfer->tls,
                                    transfer->idle_rank);
    enum upstream_use use = transfer->is_repeatable   ? UPSTREAM_REPEATABLE
                            : transfer->writer.upload ? UPSTREAM_UPLOAD
                                                      : UPSTREAM_ONCE;
    return upstream_take_idle(transfer->owner->pool, &transfer->addresses, transfer->tls, use);
}

/* Idle connections are found by address too, so this also keeps it from those of other sites. */
static enum resolution keep_admitted(struct transfer *transfer)
{
    struct host_addresses *addresses = &transfer->addresses;
    size_t count = 0;
    for (size_t i = 0; i < addresses->count; i++)
        if (origin_networks_admit(&transfer->networks, &addresses->items[i]))
            addresses->items[count++] = addresses->items[i];
    addresses->count = count;
    if (count)
        return RESOLUTION_FOUND;
    transfer->unresolved = "it has none that the site's origin_networks allow";
    return RESOLUTION_FAILED;
}

/* It never ends the transfer. */
static void launch(struct transfer *transfer)
{
    assert(transfer->state == TRANSFER_RESOLVING);
    struct transfers *owner = transfer->owner;
    enum resolution resolution =
        transfer->addresses.count
            ? RESOLUTION_FOUND
            : resolver_ask(owner->options.resolver, &transfer->query, transfer->host,
                           transfer->port, &transfer->addresses, &transfer->unresolved,
                           &transfer->wake);
    if (resolution == RESOLUTION_FOUND && transfer->networks.count)
        resolution = keep_admitted(transfer);
    if (resolution == RESOLUTION_FAILED) {
        transfer->state = TRANSFER_UNRESOLVED;
        task_post(&transfer->wake);
    }
    if (resolution != RESOLUTION_FOUND)
        return;
    struct upstream_connection *idle = take_idle(transfer);
    if (!idle) {
        begin_dialling(transfer);
        return;
    }
    transfer->is_reused = true;
    transfer->written_before = idle->stream.written;
    use_connection(transfer, idle);
    send_request(transfer);
}

static void wake(struct task *task)
{
    struct transfer *transfer = checked(CONTAINER_OF(task, struct transfer, wake));
    if (transfer->state == TRANSFER_UNRESOLVED)
        fail(transfer, "cannot find its address", transfer->unresolved);
    else
        launch(transfer);
}

/* ---- Starting ---- */

static struct span tls_name_of(const struct transfer_order *order)
{
    if (order->trust)
        return span_of(order->trust->server_name);
    return order->tls_name.length ? order->tls_name : span_of(order->server->host);
}

/* Empty if there is no other name to try. */
static struct span host_as_tls_name(const struct transfer_order *order)
{
    if (!order->wants_host_as_tls_name || !order->server->secure || !order->host.length)
        return SPAN("");
    struct span name = authority_host(order->host);
    return span_equal_nocase(name, tls_name_of(order)) ? SPAN("") : name;
}

static const char *place_name(char *room, struct span name)
{
    for (size_t i = 0; i < name.length; i++)
        room[i] = ascii_lower(name.data[i]);
    room[name.length] = '\0';
    return room;
}

/* `room` holds both names. */
static void prepare_tls(struct transfer *transfer, const struct transfer_order *order, char *room)
{
    SSL_CTX *tls = order->trust ? order->trust->context
                                : public_trust_context(transfer->owner->options.public_trust);
    if (tls)
        SSL_CTX_up_ref(tls);
    struct span own = tls_name_of(order);
    struct span of_host = host_as_tls_name(order);
    bool is_host_first = of_host.length && *order->wants_host_as_tls_name;
    struct span first = is_host_first ? of_host : own;
    transfer->tls =
        (struct upstream_tls){place_name(room, first), tls, order->trust && order->trust->is_peer};
    if (!of_host.length)
        return;
    transfer->other_tls_name = place_name(room + first.length + 1, is_host_first ? own : of_host);
    transfer->wants_host_as_tls_name = order->wants_host_as_tls_name;
    transfer->has_host_as_tls_name = is_host_first;
}

static struct transfer *create(struct transfers *owner, const struct transfer_order *order)
{
    const struct server_url *server = order->server;
    size_t host_size = strlen(server->host) + 1;
    size_t names_size = tls_name_of(order).length + host_as_tls_name(order).length + 2;
    struct transfer *transfer = memory_allocate(sizeof *transfer + host_size + names_size);
    *transfer = (struct transfer){
        .tag = TRANSFER_TAG,
        .state = TRANSFER_RESOLVING,
        .owner = owner,
        .is_repeatable = !order->upload && (order->payload.length || method_is_safe(order->method)),
        .idle_rank = order->idle_rank,
        .is_tunnel = order->is_tunnel,
        .owes_continue = order->expects_continue,
        .sending = REQUEST_BLOCKED,
        .reader.answers_head = span_equal(order->method, SPAN("HEAD")),
        .timeout = order->timeout,
        .connect_timeout = order->connect_timeout,
        .dial_timeout = order->dial_timeout,
        .body_timeout = order->body_timeout,
        .least_progress = order->least_progress,
        .last_progress = clock_steady(),
        .port = server->port,
    };
    memcpy(transfer->host, server->host, host_size);
    transfer->addresses.count = server_url_address(server, &transfer->addresses.items[0]);
    if (order->networks)
        transfer->networks = origin_networks_for(order->networks, server);
    if (order->trust || server->secure)
        prepare_tls(transfer, order, transfer->host + host_size);
    return transfer;
}

struct transfer *transfer_start(struct transfers *transfers, struct transfer_order *order,
                                const struct transfer_handler *handler, void *context)
{
    struct transfer *transfer = create(transfers, order);
    transfer->handler = handler;
    transfer->context = context;
    task_init(&transfer->wake, wake);
    transfer->timer = loop_event(-1, 0, check_progress, transfer);
    loop_schedule(transfer->timer, order->expects_continue ? 0 : order->timeout);
    request_writer_begin(&transfer->writer, order);
    buffer_free(&order->fields);
    launch(transfer);
    return transfer;
}

/* What the peer's certificate must name. */
struct member_name {
    char text[sizeof(struct pki_key_id) + sizeof PKI_MEMBER_SUFFIX];
};

static struct member_name name_of(const struct peer_contact *peer)
{
    struct member_name name;
    snprintf(name.text, sizeof name.text, "%s" PKI_MEMBER_SUFFIX, peer->key_id.text);
    return name;
}

struct transfer *transfer_start_to_peer(struct transfers *transfers, struct transfer_order *order,
                                        const struct peer_contact *peer,
                                        const struct transfer_handler *handler, void *context)
{
    struct member_name name = name_of(peer);
    struct credentials *own = keyring_take(transfers->options.keyring);
    assert(own); /* It has no peers until it has joined. */
    order->server = &peer->url;
    order->trust = &(struct transfer_trust){name.text, own->client, .is_peer = true};
    struct transfer *transfer = transfer_start(transfers, order, handler, context);
    order->trust = NULL;
    credentials_release(own);
    return transfer;
}

static struct host_addresses addresses_of(struct transfers *transfers,
                                          const struct peer_contact *peer)
{
    struct host_addresses addresses = {.count = 1};
    if (server_url_address(&peer->url, &addresses.items[0]))
        return addresses;
    return resolver_recall(transfers->options.resolver, peer->url.host, peer->url.port);
}

int64_t transfers_idle_time(struct transfers *transfers, const struct peer_contact *peer,
                            size_t rank)
{
    struct host_addresses addresses = addresses_of(transfers, peer);
    struct member_name name = name_of(peer);
    struct credentials *own = keyring_take(transfers->options.keyring);
    int64_t time = upstream_idle_time(transfers->pool, &addresses,
                                      (struct upstream_tls){name.text, own->client, true}, rank);
    credentials_release(own);
    return time;
}

size_t transfers_count_wide(struct transfers *transfers, const struct peer_contact *peer,
                            int64_t width)
{
    struct host_addresses addresses = addresses_of(transfers, peer);
    struct member_name name = name_of(peer);
    struct credentials *own = keyring_take(transfers->options.keyring);
    size_t count = upstream_count_wide(transfers->pool, &addresses,
                                       (struct upstream_tls){name.text, own->client, true}, width);
    credentials_release(own);
    return count;
}

struct transfers *transfers_create(const struct transfers_options *options)
{
    struct transfers *transfers = memory_allocate(sizeof *transfers);
    *transfers = (struct transfers){*options, upstream_pool_create()};
    return transfers;
}

void transfers_free(struct transfers *transfers)
{
    upstream_pool_free(transfers->pool);
    free(transfers);
}
