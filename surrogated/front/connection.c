/*
 *   [PROXY header] ──► [TLS] first bytes ──► HTTP/1.1 or HTTP/2 ──► [lingering] ──► closed
 *
 * Each of these stages is a `protocol`.
 */
#include "surrogated/front/protocol.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/front/crowding.h"
#include "surrogated/front/proxy_header.h"

#define CONNECTION_TAG TAG('c', 'o', 'n', 'n')

#define LONGEST_LINGER (2 * SECOND)
#define LAST_CALL SECOND
#define HANDSHAKE_MEMORY (48 * KIB) /* OpenSSL's, beyond what it keeps afterwards */

/* Reading stops at either of these. */
enum {
    READ_AHEAD = 64 * 1024,   /* input behind the request that is being served */
    WRITE_BEHIND = 256 * 1024 /* output that the client has not read */
};

static struct connection *checked(void *pointer)
{
    struct connection *connection = TAGGED(struct connection, pointer, CONNECTION_TAG);
    assert(connection->taken <= connection->input.length);
    return connection;
}

static bool has_socket(const struct connection *connection)
{
    return connection->stream.fd >= 0;
}

static void drop_input(struct connection *connection)
{
    buffer_free(&connection->input);
    connection->taken = 0;
}

static bool is_shaking_hands(const struct connection *connection)
{
    const SSL *ssl = connection->stream.ssl;
    return ssl && !SSL_in_before(ssl) && !SSL_is_init_finished(ssl);
}

/* ---- The budget ---- */

struct survey connection_survey(const struct connection *connection)
{
    struct survey survey = {
        .burden.memory = (int64_t)(connection->input.capacity + connection->stream.unsent.capacity),
        .displaceable_from = connection->idle_since + IDLE_BEFORE_DISPLACED,
    };
    if (connection->protocol->survey) {
        connection->protocol->survey(connection, &survey);
    } else if (is_shaking_hands(connection)) {
        survey.burden.memory += HANDSHAKE_MEMORY;
        survey.displaceable_from = connection->idle_since + STALLED_BEFORE_DISPLACED;
    }
    return survey;
}

/* A hit that goes out at once holds no memory before or after, and touches no shared counter. */
static void pay(struct connection *connection, int64_t memory)
{
    int64_t change = memory - connection->paid;
    if (!change && !memory)
        return;
    connection->paid = memory;
    budget_charge(connection->payer, change);
    connection->stream.is_sparing = memory && budget_is_tight(connection->payer);
    const struct budget *budget = connection->owner->service->budget;
    if (memory && budget_used(budget) > budget_limit(budget))
        task_post(&connection->owner->shed);
}

/* ---- The stages ---- */

/* True if the connection must be reset. */
static bool leave_protocol(struct connection *connection)
{
    assert(!connection->state == !connection->protocol->close);
    bool needs_reset = connection->state && connection->protocol->close(connection);
    connection->state = NULL;
    return needs_reset;
}

static enum next change_protocol(struct connection *connection, const struct protocol *protocol)
{
    assert(protocol != connection->protocol);
    leave_protocol(connection);
    connection->protocol = protocol;
    if (protocol->open)
        protocol->open(connection);
    return protocol->advance(connection);
}

static enum next give_up(struct connection *connection)
{
    (void)connection;
    return NEXT_BREAK;
}

/* A client that has just connected, or has just been answered, may have a request on its way. */
enum next connection_await_request(struct connection *connection)
{
    if (connection->owner->draining)
        connection->deadline = MIN(connection->deadline, connection->idle_since + LAST_CALL);
    return connection->input_ended ||
                   (connection->owner->draining && clock_steady() >= connection->deadline)
               ? NEXT_END
               : NEXT_READ;
}

/* HTTP/2 opens with its preface, whether ALPN chose it or the client knew beforehand. */
static enum next choose_version(struct connection *connection)
{
    const struct span preface = SPAN("PRI * HTTP/2.0");
    struct span input = connection_unread(connection);
    if (connection->port == PORT_PEER && stream_is_ready(&connection->stream))
        list_remove(&connection->owner->strangers, &connection->as_stranger);
    if (connection->port == PORT_CLIENT && span_starts_with(input, preface))
        return change_protocol(connection, &http2_protocol);
    if (input.length && !span_starts_with(preface, input))
        return change_protocol(connection, &http1_protocol);
    /* A client in its handshake is about to ask for something. */
    return is_shaking_hands(connection) && !connection->input_ended
               ? NEXT_READ
               : connection_await_request(connection);
}

static const struct protocol first_bytes = {.advance = choose_version, .expire = give_up};

static bool start_tls(struct connection *connection)
{
    bool is_peer = connection->port == PORT_PEER;
    struct credentials *own = is_peer ? keyring_take(connection->owner->service->keyring) : NULL;
    SSL_CTX *context = own ? own->server : is_peer ? NULL : connection->owner->tls;
    SSL *ssl = context ? SSL_new(context) : NULL;
    if (ssl)
        SSL_set_accept_state(ssl);
    bool started =
        stream_start_tls(&connection->stream, ssl, connection_unread(connection)) == STREAM_OK;
    credentials_release(own);
    drop_input(connection);
    return started;
}

static enum next read_proxy_header(struct connection *connection)
{
    size_t length = 0;
    enum proxy_status status =
        proxy_header_read(connection_unread(connection), &connection->client, &length);
    if (status == PROXY_INCOMPLETE)
        return connection_await_request(connection);
    if (status == PROXY_INVALID) {
        log_recurring("%s is in --proxy-protocol, but sent no valid PROXY header",
                      address_format_host(&connection->client).text);
        return NEXT_BREAK;
    }
    connection->taken += length;
    address_unmap(&connection->client);
    pay(connection, 0);
    budget_close(connection->payer);
    connection->payer = budget_open(connection->owner->service->budget, &connection->client);
    if (connection->is_tls && !start_tls(connection))
        return NEXT_BREAK;
    return change_protocol(connection, &first_bytes);
}

static const struct protocol proxy_header = {.advance = read_proxy_header, .expire = give_up};

static void begin_lingering(struct connection *connection)
{
    stream_end_output(&connection->stream);
    connection->deadline = clock_steady() + LONGEST_LINGER;
}

static enum next linger(struct connection *connection)
{
    drop_input(connection);
    return connection->input_ended ? NEXT_BREAK : NEXT_READ;
}

static const struct protocol lingering = {
    .open = begin_lingering, .advance = linger, .expire = give_up};

/* The one way out. */
static void close_connection(struct connection *connection, bool in_good_order)
{
    bool reset = leave_protocol(connection);
    if (in_good_order && connection->stream.ssl)
        stream_end_output(&connection->stream);
    task_cancel(&connection->wake);
    if (has_socket(connection))
        stream_close(&connection->stream, reset);
    buffer_free(&connection->input);
    pay(connection, 0);
    budget_close(connection->payer);
    list_remove(&connection->owner->all, &connection->link);
    list_remove(&connection->owner->strangers, &connection->as_stranger);
    assert(connection->owner->counts->all > 0);
    connection->owner->counts->all--;
    if (connection->port == PORT_CLIENT)
        connection->owner->counts->of_clients--;
    tag_clear(&connection->tag);
    free(connection);
}

void connection_drop(struct connection *connection)
{
    close_connection(checked(connection), false);
}

static void act(struct connection *connection, enum next next)
{
    if (next == NEXT_LINGER)
        next = change_protocol(connection, &lingering);
    if (next == NEXT_END || next == NEXT_BREAK) {
        close_connection(connection, next == NEXT_END);
        return;
    }
    if (next == NEXT_GO_ON)
        task_post(&connection->wake);
    size_t unread = connection_unread(connection).length;
    if (unread == 0)
        drop_input(connection);
    stream_watch_input(&connection->stream, has_socket(connection) && !connection->input_ended &&
                                                connection->stream.unsent.length < WRITE_BEHIND &&
                                                (next == NEXT_READ || unread < READ_AHEAD));
    pay(connection, connection_survey(connection).burden.memory);
}

void connection_advance(struct connection *connection)
{
    act(checked(connection), connection->protocol->advance(connection));
}

static void on_wake(struct task *task)
{
    connection_advance(CONTAINER_OF(task, struct connection, wake));
}

static bool read_input(struct connection *connection)
{
    if (connection->taken)
        buffer_consume(&connection->input, connection->taken);
    connection->taken = 0;
    struct span input;
    enum stream_status status = stream_read(&connection->stream, SIZE_MAX, &input);
    buffer_append_span(&connection->input, input);
    connection->input_ended |= status == STREAM_ENDED;
    return status != STREAM_BROKEN;
}

static void on_socket(int fd, short what, void *argument)
{
    (void)fd;
    struct connection *connection = checked(argument);
    bool is_sound = what & EV_READ ? read_input(connection)
                                   : stream_flush(&connection->stream) != STREAM_BROKEN;
    act(connection, is_sound ? connection->protocol->advance(connection) : NEXT_BREAK);
}

static struct connection *create(struct connections *connections, enum port port, bool is_tls,
                                 const struct address *client)
{
    struct connection *connection = memory_zeroed(1, sizeof *connection);
    connection->tag = CONNECTION_TAG;
    connection->owner = connections;
    connection->port = port;
    connection->is_tls = is_tls;
    connection->client = *client;
    connection->payer = budget_open(connections->service->budget, client);
    task_init(&connection->wake, on_wake);
    connection_allow_time(connection);
    list_append(&connections->all, &connection->link);
    connections->counts->all++;
    if (port == PORT_CLIENT)
        connections->counts->of_clients++;
    return connection;
}

void connections_add(struct connections *connections, int fd, enum port port, bool is_tls,
                     const struct address *client)
{
    struct connection *connection = create(connections, port, is_tls, client);
    bool is_proxied = port == PORT_CLIENT &&
                      networks_contain(&connection_config(connection)->proxy_protocol, client);
    connection->protocol = is_proxied ? &proxy_header : &first_bytes;
    stream_open(&connection->stream, fd, on_socket, connection);
    if (port != PORT_CLIENT)
        crowding_admit_stranger(connection);
    if (is_tls && !is_proxied && !start_tls(connection))
        close_connection(connection, false);
}

struct connection *connections_adopt(struct connections *connections, const struct address *client,
                                     const struct protocol *protocol, void *state)
{
    struct connection *connection = create(connections, PORT_CLIENT, true, client);
    connection->stream.fd = -1;
    connection->protocol = protocol;
    connection->state = state;
    return connection;
}

double connections_crowding(const struct connections *connections)
{
    return (double)connections->counts->of_clients /
           (double)config_now(connections->service->configs)->max_connections;
}

void connections_sweep(struct connections *connections)
{
    int64_t now = clock_steady();
    list_each (link, &connections->all) {
        struct connection *connection = checked(connection_of(link));
        if (now >= connection->deadline)
            act(connection, connection->protocol->expire(connection));
        else if (connection->paid) /* The memory tier may have let go of what it reads. */
            pay(connection, connection_survey(connection).burden.memory);
    }
}

/* A request may have reached the socket of a connection that looks idle. */
void connections_drain(struct connections *connections)
{
    connections->draining = true;
    list_each (link, &connections->all) {
        struct connection *connection = checked(connection_of(link));
        if (connection->port == PORT_CLIENT &&
            (!connection->stream.is_reading || read_input(connection)))
            connection_advance(connection);
        else
            close_connection(connection, false);
    }
}

void connections_close_all(struct connections *connections)
{
    list_each (link, &connections->all)
        close_connection(connection_of(link), false);
}
