#include "surrogated/front/front.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "surrogated/front/connection.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)

enum {
    BACKLOG = 4096,
    ACCEPTS_A_TURN = 64
};

struct listener {
    struct list_link link;
    struct worker *worker;
    enum port port;
    int fd;
    struct event *event;
};

struct worker {
    struct loop *loop;
    struct list listeners;
    struct connections connections;
    struct event *sweep;
    struct event *resume;
};

struct front {
    size_t worker_count;
    struct worker workers[];
};

static struct listener *listener_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct listener, link);
}

struct front *front_create(size_t worker_count, int64_t client_timeout)
{
    struct front *front = memory_zeroed(1, sizeof *front + worker_count * sizeof *front->workers);
    front->worker_count = worker_count;
    for (size_t i = 0; i < worker_count; i++)
        front->workers[i].connections.timeout = client_timeout;
    return front;
}

static void turn_on(int fd, int level, int option)
{
    setsockopt(fd, level, option, &(int){1}, sizeof(int));
}

/* Accepted sockets inherit TCP_NODELAY. */
static int bind_socket(struct address *address, bool shared)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    turn_on(fd, SOL_SOCKET, SO_REUSEADDR);
    turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
    if (address->any.sa_family == AF_INET6)
        turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (shared)
        turn_on(fd, SOL_SOCKET, SO_REUSEPORT);
    if (bind(fd, &address->any, address->length) == 0 && (!shared || listen(fd, BACKLOG) == 0) &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

bool front_listen(struct front *front, enum port port, struct address *address, struct error *error)
{
    /* A first socket without SO_REUSEPORT fails if another surrogate has the port. */
    int fd = bind_socket(address, false);
    if (fd >= 0)
        close(fd);
    for (size_t i = 0; fd >= 0 && i < front->worker_count; i++) {
        if ((fd = bind_socket(address, true)) < 0)
            break;
        struct listener *listener = memory_allocate(sizeof *listener);
        *listener = (struct listener){.worker = &front->workers[i], .port = port, .fd = fd};
        list_append(&front->workers[i].listeners, &listener->link);
    }
    return fd >= 0 ||
           FAIL(error, "cannot listen on %s: %s", address_format(address).text, strerror(errno));
}

static void resume_accepting(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct worker *worker = argument;
    list_each (link, &worker->listeners)
        event_add(listener_of(link)->event, NULL);
}

/* False when no more can be taken now. */
static bool accept_one(struct listener *listener)
{
    struct address client = {.length = sizeof client.v6};
    int fd = accept4(listener->fd, &client.any, &client.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        connections_add(&listener->worker->connections, fd, listener->port, &client);
    } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
        log_recurring("new connections must wait: %s", strerror(errno));
        event_del(listener->event);
        loop_schedule(listener->worker->resume, ACCEPT_PAUSE);
    }
    return fd >= 0;
}

static void accept_some(int fd, short what, void *listener)
{
    (void)fd, (void)what;
    for (int i = 0; i < ACCEPTS_A_TURN && accept_one(listener); i++)
        continue;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct worker *worker = argument;
    connections_sweep(&worker->connections);
    cache_flush_requests(worker->connections.service->cache);
}

static void enter_worker(void *argument)
{
    struct worker *worker = argument;
    fills_enter(worker->connections.service->fills);
    worker->sweep = loop_every(SECOND, sweep, worker);
    worker->resume = loop_event(-1, 0, resume_accepting, worker);
    list_each (link, &worker->listeners) {
        struct listener *listener = listener_of(link);
        listener->event = loop_event(listener->fd, EV_READ | EV_PERSIST, accept_some, listener);
        event_add(listener->event, NULL);
    }
}

void front_start(struct front *front, const struct service *service)
{
    for (size_t i = 0; i < front->worker_count; i++) {
        struct worker *worker = &front->workers[i];
        worker->connections.service = service;
        worker->loop = loop_start("worker", i);
        loop_call(worker->loop, enter_worker, worker);
    }
}

static void close_listeners(struct worker *worker)
{
    for (struct list_link *link; (link = list_shift(&worker->listeners));) {
        struct listener *listener = listener_of(link);
        if (listener->event)
            event_free(listener->event);
        close(listener->fd);
        free(listener);
    }
}

static void drain_worker(void *argument)
{
    struct worker *worker = argument;
    /* Closing a listener resets the connections that wait in its queue. */
    list_each (link, &worker->listeners)
        for (int i = 0; i < BACKLOG && accept_one(listener_of(link)); i++)
            continue;
    close_listeners(worker);
    connections_drain(&worker->connections);
}

void front_drain(struct front *front)
{
    for (size_t i = 0; i < front->worker_count; i++)
        loop_call(front->workers[i].loop, drain_worker, &front->workers[i]);
}

size_t front_connection_count(const struct front *front)
{
    size_t count = 0;
    for (size_t i = 0; i < front->worker_count; i++)
        count += front->workers[i].connections.count;
    return count;
}

static void leave_worker(void *argument)
{
    struct worker *worker = argument;
    close_listeners(worker);
    connections_close_all(&worker->connections);
    fills_leave(worker->connections.service->fills);
    event_free(worker->sweep);
    event_free(worker->resume);
}

void front_stop(struct front *front)
{
    for (size_t i = 0; i < front->worker_count; i++) {
        struct worker *worker = &front->workers[i];
        if (worker->loop) {
            loop_call(worker->loop, leave_worker, worker);
            loop_stop(worker->loop);
        }
        close_listeners(worker);
    }
    free(front);
}
