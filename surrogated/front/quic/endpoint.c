/* A worker's sockets, and the way from a datagram to its connection, on this worker or another. */
#include "surrogated/front/quic/endpoint.h"

#include "common/protocol/secret.h"

#define QUIC_SOCKET_TAG TAG('q', 's', 'c', 'k')

enum {
    INBOX_LIMIT = 2048 /* datagrams. Past it they are lost, as in a full socket. */
};

struct parcel {
    struct list_link link;
    struct address bound; /* of the socket that it came to */
    struct datagram datagram;
};

static struct quic_socket *as_socket(void *pointer)
{
    return TAGGED(struct quic_socket, pointer, QUIC_SOCKET_TAG);
}

bool quic_check_build(struct error *error)
{
    (void)error;
    return true;
}

/* ---- Sending ---- */

static void await_writable(struct quic_socket *socket)
{
    socket->is_blocked = true;
    event_add(socket->writable, NULL);
}

static void flush(struct quic_socket *socket)
{
    if (!socket->is_blocked && !udp_flush(&socket->udp))
        await_writable(socket);
}

static void on_flush(struct task *task)
{
    flush(as_socket(CONTAINER_OF(task, struct quic_socket, flush)));
}

static void on_writable(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct quic_socket *socket = as_socket(argument);
    socket->is_blocked = false;
    flush(socket);
    if (!socket->is_blocked)
        waiters_wake(&socket->waiters);
}

uint8_t *quic_socket_room(struct quic_socket *socket)
{
    uint8_t *room = socket->is_blocked ? NULL : udp_room(&socket->udp);
    if (!room && !socket->is_blocked)
        await_writable(socket);
    return room;
}

void quic_socket_send(struct quic_socket *socket, const struct udp_path *path, size_t length,
                      bool is_probe)
{
    if (!socket->udp.train_count && !socket->is_receiving)
        task_post(&socket->flush);
    udp_queue(&socket->udp, path, length, is_probe);
}

/* ---- Receiving ---- */

static void hand_over(struct quic_endpoint *owner, const struct quic_socket *socket,
                      const struct datagram *datagram)
{
    struct parcel *parcel = memory_allocate(sizeof *parcel);
    parcel->bound = socket->udp.bound;
    memcpy(&parcel->datagram, datagram, offsetof(struct datagram, data) + datagram->length);
    pthread_mutex_lock(&owner->inbox_lock);
    bool fits = owner->inbox_count < INBOX_LIMIT;
    if (fits) {
        list_append(&owner->inbox, &parcel->link);
        owner->inbox_count++;
    }
    pthread_mutex_unlock(&owner->inbox_lock);
    if (fits)
        task_post(&owner->read_inbox);
    else
        free(parcel);
}

/* A connection stays on its port, since its packets leave through that port's socket. */
static void deliver(struct quic_socket *socket, const struct datagram *datagram,
                    const ngtcp2_version_cid *ids)
{
    struct quic_endpoint *endpoint = socket->endpoint;
    struct quic_connection *quic = quic_id_find(endpoint, ids->dcid, ids->dcidlen);
    if (!quic)
        quic = quic_admit(socket, datagram, ids);
    if (!quic || !address_equal(&quic->socket->udp.bound, &socket->udp.bound))
        return;
    quic_connection_receive(quic, datagram);
    if (!list_has(&endpoint->stirred, &quic->as_stirred))
        list_append(&endpoint->stirred, &quic->as_stirred);
}

static void dispatch(struct quic_socket *socket, const struct datagram *datagram)
{
    if (!datagram->length)
        return;
    ngtcp2_version_cid ids;
    int outcome =
        ngtcp2_pkt_decode_version_cid(&ids, datagram->data, datagram->length, QUIC_ID_LENGTH);
    if (outcome == NGTCP2_ERR_VERSION_NEGOTIATION)
        quic_offer_versions(socket, datagram, &ids);
    if (outcome != 0)
        return;
    const struct quic_endpoint *endpoint = socket->endpoint;
    size_t owner = quic_id_owner(ids.dcid, ids.dcidlen, endpoint->count);
    if (owner == loop_index())
        deliver(socket, datagram, &ids);
    else
        hand_over(&endpoint->all[owner], socket, datagram);
}

/* Each answers all of its datagrams at once, so that acknowledgements travel with the replies. */
static void advance_stirred(struct quic_endpoint *endpoint)
{
    for (struct list_link *link; (link = list_shift(&endpoint->stirred));)
        connection_advance(CONTAINER_OF(link, struct quic_connection, as_stirred)->connection);
}

static void on_readable(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct quic_socket *socket = as_socket(argument);
    struct datagram *received = socket->endpoint->received;
    socket->is_receiving = true;
    size_t count = udp_receive(&socket->udp, received);
    for (size_t i = 0; i < count; i++)
        dispatch(socket, &received[i]);
    advance_stirred(socket->endpoint);
    socket->is_receiving = false;
    flush(socket);
}

static void read_inbox(struct task *task)
{
    struct quic_endpoint *endpoint = CONTAINER_OF(task, struct quic_endpoint, read_inbox);
    pthread_mutex_lock(&endpoint->inbox_lock);
    struct list parcels = endpoint->inbox;
    endpoint->inbox = (struct list){0};
    endpoint->inbox_count = 0;
    pthread_mutex_unlock(&endpoint->inbox_lock);
    list_each (link, &parcels) {
        struct parcel *parcel = CONTAINER_OF(link, struct parcel, link);
        list_each (other, &endpoint->sockets) {
            struct quic_socket *socket = CONTAINER_OF(other, struct quic_socket, link);
            if (address_equal(&socket->udp.bound, &parcel->bound)) {
                quic_gauge(endpoint)->quic_handovers++;
                dispatch(socket, &parcel->datagram);
                break;
            }
        }
        free(parcel);
    }
    advance_stirred(endpoint);
}

/* ---- Sockets ---- */

/* One worker reads a socket that all share: several would put a client's packets out of order. */
struct quic_socket *quic_socket_open(struct quic_endpoint *all, int fd, bool is_inherited)
{
    struct quic_endpoint *endpoint = &all[loop_index()];
    if (!endpoint->received)
        endpoint->received = memory_zeroed(UDP_RECEIVED_AT_ONCE, sizeof *endpoint->received);
    struct quic_socket *socket = memory_zeroed(1, sizeof *socket);
    socket->tag = QUIC_SOCKET_TAG;
    socket->endpoint = endpoint;
    socket->is_inherited = is_inherited;
    udp_open(&socket->udp, fd);
    task_init(&socket->flush, on_flush);
    socket->writable = loop_event(fd, EV_WRITE, on_writable, socket);
    socket->readable = loop_event(fd, EV_READ | EV_PERSIST, on_readable, socket);
    if (!is_inherited || loop_index() == 0)
        event_add(socket->readable, NULL);
    list_append(&endpoint->sockets, &socket->link);
    return socket;
}

static struct connection *connection_at(struct list_link *on_socket)
{
    return CONTAINER_OF(on_socket, struct quic_connection, on_socket)->connection;
}

void quic_socket_retire(struct quic_socket *socket, bool is_retired)
{
    socket->is_retired = is_retired;
    if (!is_retired)
        return;
    list_each (link, &socket->connections)
        task_post(&connection_at(link)->wake);
}

bool quic_socket_is_used(const struct quic_socket *socket)
{
    return socket->connections.first != NULL;
}

void quic_socket_close(struct quic_socket *socket)
{
    list_each (link, &socket->connections)
        connection_drop(connection_at(link));
    udp_flush(&socket->udp);
    list_remove(&socket->endpoint->sockets, &socket->link);
    task_cancel(&socket->flush);
    event_free(socket->readable);
    event_free(socket->writable);
    tag_clear(&socket->tag);
    free(socket);
}

/* ---- Endpoints ---- */

struct quic_endpoint *quic_endpoints_create(size_t count)
{
    assert(count <= UINT8_MAX + 1);
    struct quic_endpoint *all = memory_zeroed(count, sizeof *all);
    for (size_t i = 0; i < count; i++) {
        all[i].all = all;
        all[i].count = count;
        secret_fill((unsigned char *)&all[i].seed, sizeof all[i].seed);
        pthread_mutex_init(&all[i].inbox_lock, NULL);
    }
    return all;
}

void quic_endpoints_free(struct quic_endpoint *all)
{
    for (size_t i = 0; i < all->count; i++)
        pthread_mutex_destroy(&all[i].inbox_lock);
    free(all);
}

void quic_enter(struct quic_endpoint *all, struct connections *connections, struct task *make_room)
{
    struct quic_endpoint *endpoint = &all[loop_index()];
    endpoint->connections = connections;
    endpoint->make_room = make_room;
    task_init(&endpoint->read_inbox, read_inbox);
}

void quic_set_keys(struct quic_endpoint *all, const struct quic_keys *keys)
{
    all[loop_index()].keys = *keys;
}

void quic_leave(struct quic_endpoint *all)
{
    struct quic_endpoint *endpoint = &all[loop_index()];
    assert(!endpoint->sockets.first && !endpoint->ids.count && !endpoint->unproven);
    task_cancel(&endpoint->read_inbox);
    read_inbox(&endpoint->read_inbox);
    quic_handshakes_leave(endpoint);
    table_free(&endpoint->ids, NULL);
    free(endpoint->received);
}
