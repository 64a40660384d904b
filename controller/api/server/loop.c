/*
 * libmicrohttpd's own polling thread will not do. With epoll it spins while a TLS handshake waits
 * for the client, it sleeps on a batch of exactly 128 events, and it misses a FIN that comes with
 * the last data. Nor does it watch a suspended connection. So this loop has an epoll set of its
 * own, with the daemon's set in it.
 */
#include "controller/api/server/loop.h"

#include <errno.h>
#include <gnutls/gnutls.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/api/server/own_certificate.h"

#define TLS_PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"

/* How often it looks at deadlines. */
#define TICK (50 * MILLISECOND)

enum {
    STILL_CLOSING = 512, /* connections that have been shut down, and whose calls have yet to end */
    IDLE_SECONDS = 60,
    EVENTS_A_TURN = 256,
    LAST_TURNS = 8, /* for the last replies to leave */

    /* Each connection keeps all of this in memory. The longest path, escaped, fits in a query. */
    HEAD_MEMORY = 128 * 1024,
    FLEET_HEAD_MEMORY = 16 * 1024,
};

/* Each stage but the first has a list in the loop. */
enum channel_stage {
    CHANNEL_OPEN,
    CHANNEL_SHAKING_HANDS, /* the daemon has its next turn at that */
    CHANNEL_AWAITING_HANDSHAKE,
    CHANNEL_SUSPENDED,
    CHANNEL_HUNG_UP,
    CHANNEL_STAGES
};

struct channel {
    struct loop *loop;
    struct MHD_Connection *connection;
    struct connection *counted;
    int fd;
    enum channel_stage stage;
    struct list_link link;
    bool is_hung_up;
    int64_t handshake_deadline; /* steady */
    struct waiter *waiter;      /* while it is suspended */
    struct list_link resumed;   /* in the inbox */
};

struct newcomer {
    struct list_link link;
    int fd;
    struct address client;
};

struct inbox {
    struct list newcomers;
    struct list resumed;
    bool is_stopping;
};

struct loop {
    enum connection_kind kind;
    struct connections *connections;
    struct MHD_Daemon *daemon;
    int epoll;
    int bell;
    pthread_t thread;
    struct list channels[CHANNEL_STAGES];
    int64_t next_tick; /* steady */
    bool is_stopping;

    pthread_mutex_t lock; /* guards the inbox */
    struct inbox inbox;
};

/* ---- Channels ---- */

static struct channel *channel_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct channel, link);
}

static void set_stage(struct channel *channel, enum channel_stage stage)
{
    if (channel->stage != CHANNEL_OPEN)
        list_remove(&channel->loop->channels[channel->stage], &channel->link);
    channel->stage = stage;
    if (stage != CHANNEL_OPEN)
        list_append(&channel->loop->channels[stage], &channel->link);
}

/* For one event. A socket that cannot be watched is shut down, so the daemon closes it. */
static bool watch(struct channel *channel, int operation, uint32_t events)
{
    struct epoll_event event = {events | EPOLLONESHOT, {.ptr = channel}};
    if (epoll_ctl(channel->loop->epoll, operation, channel->fd, &event) == 0)
        return true;
    log_recurring("cannot watch a connection: %s", strerror(errno));
    shutdown(channel->fd, SHUT_RDWR);
    return false;
}

struct address loop_client_of(struct MHD_Connection *connection)
{
    const struct sockaddr *peer =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    struct address client = {0};
    client.length = peer->sa_family == AF_INET6 ? sizeof client.v6 : sizeof client.v4;
    memcpy(&client.v6, peer, client.length);
    address_unmap(&client);
    return client;
}

static struct channel *open_channel(struct loop *loop, struct MHD_Connection *connection)
{
    struct channel *channel = memory_allocate(sizeof *channel);
    int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    struct address client = loop_client_of(connection);
    *channel = (struct channel){
        loop, connection, connections_add(loop->connections, fd, &client, loop->kind), .fd = fd};
    if (watch(channel, EPOLL_CTL_ADD, EPOLLRDHUP) && loop->kind != CONNECTION_PLAIN)
        set_stage(channel, CHANNEL_SHAKING_HANDS);
    return channel;
}

/* libmicrohttpd closes the socket only after it has told of the connection's end. */
static void on_connection(void *context, struct MHD_Connection *connection, void **slot,
                          enum MHD_ConnectionNotificationCode event)
{
    struct loop *loop = context;
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        *slot = open_channel(loop, connection);
        return;
    }
    struct channel *channel = *slot;
    set_stage(channel, CHANNEL_OPEN);
    epoll_ctl(loop->epoll, EPOLL_CTL_DEL, channel->fd, NULL);
    connections_remove(loop->connections, channel->counted);
    free(channel);
}

static void on_event(struct channel *channel)
{
    if (channel->stage == CHANNEL_AWAITING_HANDSHAKE) {
        MHD_resume_connection(channel->connection);
        set_stage(channel, CHANNEL_SHAKING_HANDS);
        return;
    }
    channel->is_hung_up = true;
    if (channel->stage == CHANNEL_SUSPENDED)
        channel->waiter->is_abandoned = true;
    else if (channel->stage == CHANNEL_OPEN)
        set_stage(channel, CHANNEL_HUNG_UP);
}

/* ---- Handshakes ---- */

static bool is_established(gnutls_session_t session)
{
    char *description = gnutls_session_get_desc(session);
    bool has_description = description != NULL;
    gnutls_free(description);
    return has_description;
}

/* After the daemon's turn. A handshake that is not over is suspended until its socket is ready. */
static void follow_handshake(struct channel *channel)
{
    gnutls_session_t session =
        MHD_get_connection_info(channel->connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
            ->tls_session;
    bool is_over = is_established(session);
    uint32_t awaited = is_over                                ? EPOLLRDHUP
                       : gnutls_record_get_direction(session) ? EPOLLOUT
                                                              : EPOLLIN;
    if (!watch(channel, EPOLL_CTL_MOD, awaited) || is_over) {
        set_stage(channel, CHANNEL_OPEN);
        return;
    }
    MHD_suspend_connection(channel->connection);
    channel->handshake_deadline = clock_steady() + IDLE_SECONDS * SECOND;
    set_stage(channel, CHANNEL_AWAITING_HANDSHAKE);
}

/* ---- The inbox ---- */

/* Takes the lock. Whoever finds the inbox empty rings, under the lock, so the loop is still there.
 */
static struct inbox *open_inbox(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    if (!loop->inbox.newcomers.first && !loop->inbox.resumed.first)
        eventfd_write(loop->bell, 1);
    return &loop->inbox;
}

void loop_add(struct loop *loop, int fd, const struct address *client)
{
    struct newcomer *newcomer = memory_allocate(sizeof *newcomer);
    *newcomer = (struct newcomer){.fd = fd, .client = *client};
    list_append(&open_inbox(loop)->newcomers, &newcomer->link);
    pthread_mutex_unlock(&loop->lock);
}

struct channel *loop_suspend(struct MHD_Connection *connection, struct waiter *waiter)
{
    struct channel *channel =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    if (channel->stage == CHANNEL_SHAKING_HANDS) /* The request came in the handshake's turn. */
        watch(channel, EPOLL_CTL_MOD, EPOLLRDHUP);
    MHD_suspend_connection(connection);
    set_stage(channel, CHANNEL_SUSPENDED);
    channel->waiter = waiter;
    waiter->is_abandoned = channel->is_hung_up;
    return channel;
}

void loop_resume(struct channel *channel)
{
    struct loop *loop = channel->loop;
    list_append(&open_inbox(loop)->resumed, &channel->resumed);
    pthread_mutex_unlock(&loop->lock);
}

/* A daemon that is full closes the descriptor itself. */
static void admit(struct loop *loop, struct newcomer *newcomer)
{
    const struct address *client = &newcomer->client;
    if (MHD_add_connection(loop->daemon, newcomer->fd, &client->any, client->length) == MHD_NO)
        log_recurring("refused a connection from %s: too many are open, or memory is short",
                      address_format_host(client).text);
    free(newcomer);
}

static void read_inbox(struct loop *loop)
{
    eventfd_read(loop->bell, &(eventfd_t){0});
    pthread_mutex_lock(&loop->lock);
    struct inbox inbox = loop->inbox;
    loop->inbox = (struct inbox){0};
    pthread_mutex_unlock(&loop->lock);
    loop->is_stopping |= inbox.is_stopping;
    for (struct list_link *link; (link = list_shift(&inbox.newcomers));)
        admit(loop, CONTAINER_OF(link, struct newcomer, link));
    for (struct list_link *link; (link = list_shift(&inbox.resumed));) {
        struct channel *channel = CONTAINER_OF(link, struct channel, resumed);
        set_stage(channel, channel->is_hung_up ? CHANNEL_HUNG_UP : CHANNEL_OPEN);
        MHD_resume_connection(channel->connection);
    }
}

/* ---- Turns ---- */

/* Shutting a socket down makes it ready anew. For reading, that loses nothing that has come. */
static void tick(struct loop *loop, int64_t now)
{
    loop->next_tick = now + TICK;
    list_each (link, &loop->channels[CHANNEL_SUSPENDED])
        waiter_wake_if_due(channel_of(link)->waiter, now);
    list_each (link, &loop->channels[CHANNEL_AWAITING_HANDSHAKE])
        if (now >= channel_of(link)->handshake_deadline)
            shutdown(channel_of(link)->fd, SHUT_RDWR);
    list_each (link, &loop->channels[CHANNEL_HUNG_UP])
        shutdown(channel_of(link)->fd, SHUT_RD);
}

static int patience_ms(const struct loop *loop)
{
    MHD_UNSIGNED_LONG_LONG wanted;
    int patience = MHD_get_timeout(loop->daemon, &wanted) == MHD_YES
                       ? (int)MIN(wanted, IDLE_SECONDS * 1000ULL)
                       : IDLE_SECONDS * 1000;
    for (enum channel_stage stage = 0; stage < CHANNEL_STAGES; stage++)
        if (loop->channels[stage].first)
            return (int)MIN(patience, MAX(loop->next_tick - clock_steady(), 0) / MILLISECOND + 1);
    return patience;
}

static void take_turn(struct loop *loop, int patience)
{
    struct epoll_event events[EVENTS_A_TURN];
    int count = epoll_wait(loop->epoll, events, EVENTS_A_TURN, patience);
    bool has_mail = false;
    for (int i = 0; i < count; i++) {
        has_mail |= events[i].data.ptr == loop;
        if (events[i].data.ptr && events[i].data.ptr != loop)
            on_event(events[i].data.ptr);
    }
    if (has_mail)
        read_inbox(loop);
    MHD_run(loop->daemon);
    list_each (link, &loop->channels[CHANNEL_SHAKING_HANDS])
        follow_handshake(channel_of(link));
    int64_t now = clock_steady();
    if (now >= loop->next_tick)
        tick(loop, now);
}

static void *run(void *context)
{
    struct loop *loop = context;
    while (!loop->is_stopping || loop->channels[CHANNEL_SUSPENDED].first)
        take_turn(loop, patience_ms(loop));
    for (int i = 0; i < LAST_TURNS; i++)
        take_turn(loop, 0);
    list_each (link, &loop->channels[CHANNEL_AWAITING_HANDSHAKE])
        on_event(channel_of(link));
    return NULL;
}

/* ---- Starting and stopping ---- */

static struct MHD_Daemon *start_daemon(struct loop *loop, struct loop_callbacks callbacks)
{
    bool secure = loop->kind != CONNECTION_PLAIN;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_CONNECTION_LIMIT, (intptr_t)connections_limit(loop->kind) + STILL_CLOSING,
         NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT,
         loop->kind == CONNECTION_FLEET ? FLEET_HEAD_MEMORY : HEAD_MEMORY, NULL},
        {secure ? MHD_OPTION_HTTPS_CERT_CALLBACK : MHD_OPTION_END, 0, own_certificate_choose},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | MHD_USE_NO_LISTEN_SOCKET |
                     (secure ? MHD_USE_TLS : 0);
    return MHD_start_daemon(flags, 0, NULL, NULL, callbacks.on_request, callbacks.context,
                            MHD_OPTION_NOTIFY_COMPLETED, callbacks.on_completed, NULL,
                            MHD_OPTION_NOTIFY_CONNECTION, on_connection, loop,
                            MHD_OPTION_UNESCAPE_CALLBACK, callbacks.on_unescape, NULL,
                            MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}

static bool listen_to(const struct loop *loop, int fd, void *mark)
{
    return epoll_ctl(loop->epoll, EPOLL_CTL_ADD, fd,
                     &(struct epoll_event){EPOLLIN, {.ptr = mark}}) == 0;
}

static bool start(struct loop *loop, struct loop_callbacks callbacks, struct error *error)
{
    loop->daemon = start_daemon(loop, callbacks);
    if (!loop->daemon)
        return loop->kind == CONNECTION_PLAIN
                   ? FAIL(error, "cannot start the HTTP server")
                   : FAIL(error, "cannot start the TLS server; libmicrohttpd needs GnuTLS");
    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    loop->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int daemons_set = MHD_get_daemon_info(loop->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    if (loop->epoll < 0 || loop->bell < 0 || !listen_to(loop, loop->bell, loop) ||
        !listen_to(loop, daemons_set, NULL))
        return FAIL(error, "cannot start the HTTP server: %s", strerror(errno));
    int cause = pthread_create(&loop->thread, NULL, run, loop);
    return cause == 0 || FAIL(error, "cannot start a thread: %s", strerror(cause));
}

static void release(struct loop *loop)
{
    if (loop->daemon)
        MHD_stop_daemon(loop->daemon);
    if (loop->bell >= 0)
        close(loop->bell);
    if (loop->epoll >= 0)
        close(loop->epoll);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

struct loop *loop_start(enum connection_kind kind, struct connections *connections,
                        struct loop_callbacks callbacks, struct error *error)
{
    struct loop *loop = memory_allocate(sizeof *loop);
    *loop = (struct loop){kind, connections, .epoll = -1, .bell = -1};
    pthread_mutex_init(&loop->lock, NULL);
    if (start(loop, callbacks, error))
        return loop;
    release(loop);
    return NULL;
}

void loop_stop(struct loop *loop)
{
    open_inbox(loop)->is_stopping = true;
    pthread_mutex_unlock(&loop->lock);
    pthread_join(loop->thread, NULL);
    release(loop);
}
