/* Starting a transfer, and getting it a connection. */
#include "surrogated/upstream/transfer_private.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/http/request.h"

/* ---- Getting a connection ---- */

static void use_connection(struct transfer *transfer, struct upstream_connection *connection)
{
    assert(!transfer->connection && !transfer->dial);
    transfer->state = TRANSFER_CONNECTED;
    transfer->connection = connection;
    transfer->sending = REQUEST_BLOCKED;
    transfer->source = STREAM_OK;
    connection->ready = transfer_on_connection;
    connection->user = transfer;
}

static void end_dialling(void *context, int fd, const struct address *address, int cause)
{
    struct transfer *transfer = transfer_checked(context);
    assert(transfer->state == TRANSFER_DIALLING);
    transfer->dial = NULL;
    struct upstream_connection *connection =
        fd < 0 ? NULL : upstream_open(transfer->owner->pool, fd, address, transfer->tls);
    if (!connection) {
        transfer_fail(transfer, "it cannot be connected to",
                      fd < 0 ? strerror(cause) : "TLS cannot begin");
        return;
    }
    use_connection(transfer, connection);
    transfer_send_or_end(transfer);
}

void transfer_dial(struct transfer *transfer)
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
        transfer_dial(transfer);
        return;
    }
    transfer->is_reused = true;
    transfer->written_before = idle->stream.written;
    use_connection(transfer, idle);
    transfer_send(transfer);
}

static void wake(struct task *task)
{
    struct transfer *transfer = transfer_checked(CONTAINER_OF(task, struct transfer, wake));
    if (transfer->state == TRANSFER_UNRESOLVED) {
        transfer_fail(transfer, "cannot find its address", transfer->unresolved);
        return;
    }
    launch(transfer);
    if (transfer->sending == REQUEST_BROKEN) /* The client's body failed while it waited. */
        transfer_send_or_end(transfer);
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
    transfer->timer = loop_event(-1, 0, transfer_check_progress, transfer);
    loop_schedule(transfer->timer, order->expects_continue ? 0 : order->timeout);
    request_writer_begin(&transfer->writer, order);
    buffer_free(&order->fields);
    /*
     * The body that came with a client's head is taken in first, so that both leave in one write.
     * An origin that answers the head at once would otherwise cost us its connection.
     */
    if (order->upload)
        task_post(&transfer->wake);
    else
        launch(transfer);
    return transfer;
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
