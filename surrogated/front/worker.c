#include "surrogated/front/worker.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/front/crowding.h"
#include "surrogated/front/shedding.h"
#include "surrogated/runtime/incidents.h"

#define WORKER_TAG TAG('w', 'r', 'k', 'r')
#define LISTENER_TAG TAG('l', 's', 'n', 'r')

#define ACCEPT_PAUSE (100 * MILLISECOND)
#define SWEEP_WHILE_DRAINING (100 * MILLISECOND)

enum {
    ACCEPTS_A_TURN = 64,
    SHARED_ACCEPTS_A_TURN = 4
};

static struct worker *as_worker(void *pointer)
{
    return TAGGED(struct worker, pointer, WORKER_TAG);
}

static struct listener *listener_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct listener, link);
}

static void resume_accepting(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct worker *worker = as_worker(argument);
    list_each (link, &worker->listeners)
        if (listener_of(link)->event)
            event_add(listener_of(link)->event, NULL);
}

static void pause_accepting(struct listener *listener, const char *reason)
{
    log_recurring("new connections must wait: %s", reason);
    incident_count(INCIDENT_CONNECTIONS_FULL);
    event_del(listener->event);
    if (!event_pending(listener->worker->resume, EV_TIMEOUT, NULL))
        loop_schedule(listener->worker->resume, ACCEPT_PAUSE);
}

/* ---- Making room ---- */

static void take_room(struct task *task)
{
    resume_accepting(-1, 0, CONTAINER_OF(task, struct worker, room_made));
}

/*
 * The connection that has been idle for longest may be another worker's. A worker's `first_chance`
 * may be out of date, but only by being too early. So the task passes to the worker with the
 * earliest, until it reaches one whose time is still the earliest after an update.
 */
static void make_room(struct task *task)
{
    struct worker *worker = as_worker(CONTAINER_OF(task, struct worker, make_room));
    struct connections *connections = &worker->connections;
    size_t count = connections->service->gauge->worker_count;
    int64_t now = clock_steady();
    if (connections->draining || connections_crowding(connections) < 1)
        return;
    if (worker->first_chance <= now)
        worker->first_chance = crowding_first_chance(connections);
    struct worker *first = worker;
    for (size_t i = 0; i < count; i++)
        first = worker->all[i].first_chance < first->first_chance ? &worker->all[i] : first;
    if (first->first_chance > now)
        return;
    if (first != worker) {
        task_post(&first->make_room);
        return;
    }
    crowding_displace(connections);
    for (size_t i = 0; i < count; i++)
        task_post(&worker->all[i].room_made);
}

/* ---- Accepting ---- */

/* Peers and monitoring get in whatever clients do. */
static bool is_full(const struct listener *listener)
{
    return listener->port == PORT_CLIENT &&
           connections_crowding(&listener->worker->connections) >= 1;
}

/* False when no more can be taken now. */
static bool accept_one(struct listener *listener)
{
    struct connections *connections = &listener->worker->connections;
    if (is_full(listener))
        return false;
    struct address client = {.length = sizeof client.v6};
    int fd = accept4(listener->fd, &client.any, &client.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    int cause = errno;
    address_unmap(&client);
    if (fd >= 0) {
        connections_add(connections, fd, listener->port, listener->is_tls, &client);
    } else if (cause == EMFILE || cause == ENFILE || cause == ENOBUFS || cause == ENOMEM) {
        pause_accepting(listener, strerror(cause));
        crowding_displace(connections);
    }
    return fd >= 0;
}

/* From a queue that all workers share, the first to wake must not take a whole burst. */
static void accept_some(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct listener *listener = TAGGED(struct listener, argument, LISTENER_TAG);
    if (is_full(listener)) {
        pause_accepting(listener, "the limit of --max-connections is reached");
        task_post(&listener->worker->make_room);
        return;
    }
    bool is_shared =
        listener->is_inherited && listener->worker->connections.service->gauge->worker_count > 1;
    for (int i = 0;
         i < (is_shared ? SHARED_ACCEPTS_A_TURN : ACCEPTS_A_TURN) && accept_one(listener); i++)
        continue;
}

void worker_listen(struct worker *worker, struct listener *listener, const struct front_port *wish)
{
    listener->port = wish->port;
    listener->is_tls = wish->is_tls;
    if (listener->quic)
        quic_socket_retire(listener->quic, false);
    if (listener->worker)
        return;
    assert(listener->fd >= 0);
    listener->tag = LISTENER_TAG;
    listener->worker = worker;
    list_append(&worker->listeners, &listener->link);
    if (wish->is_quic) {
        listener->quic = quic_socket_open(worker->endpoints, listener->fd, listener->is_inherited);
    } else {
        listener->event = loop_event(listener->fd, EV_READ | EV_PERSIST, accept_some, listener);
        event_add(listener->event, NULL);
    }
}

void worker_close_listener(struct worker *worker, struct listener *listener)
{
    if (!listener->worker)
        return;
    assert(listener->tag == LISTENER_TAG && listener->worker == worker);
    list_remove(&worker->listeners, &listener->link);
    if (listener->quic)
        quic_socket_close(listener->quic);
    else
        event_free(listener->event);
    if (!listener->is_inherited)
        close(listener->fd);
    *listener = (struct listener){.fd = -1};
}

bool worker_unlisten(struct worker *worker, struct listener *listener)
{
    if (listener->quic) {
        quic_socket_retire(listener->quic, true);
        return quic_socket_is_used(listener->quic);
    }
    /* Closing a listener resets the connections that wait in its queue, unless it is inherited. */
    for (int i = 0;
         listener->event && !listener->is_inherited && i < LISTENER_BACKLOG && accept_one(listener);
         i++)
        continue;
    worker_close_listener(worker, listener);
    return false;
}

void worker_set_tls(struct worker *worker, SSL_CTX *tls)
{
    if (tls)
        SSL_CTX_up_ref(tls);
    SSL_CTX_free(worker->connections.tls);
    worker->connections.tls = tls;
}

static void measure_load(struct worker *worker)
{
    const struct service *service = worker->connections.service;
    int64_t now = clock_steady();
    int64_t cpu_time = clock_thread_cpu();
    double busy = (double)(cpu_time - worker->cpu_time) / (double)MAX(now - worker->measured_at, 1);
    service->gauge->worker_loads[loop_index()] =
        MAX(busy, connections_crowding(&worker->connections));
    worker->measured_at = now;
    worker->cpu_time = cpu_time;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct worker *worker = as_worker(argument);
    const struct service *service = worker->connections.service;
    connections_sweep(&worker->connections);
    shedding_run(&worker->connections);
    measure_load(worker);
    if (!worker->connections.draining)
        fills_stand_by(service->fills);
    cache_flush_requests(service->cache);
    access_log_flush(service->access_log);
}

static void enter(void *argument)
{
    struct worker *worker = as_worker(argument);
    fills_enter(worker->connections.service->fills);
    worker->sweep = loop_every(SECOND, sweep, worker);
    worker->resume = loop_event(-1, 0, resume_accepting, worker);
    task_init(&worker->make_room, make_room);
    task_init(&worker->room_made, take_room);
    shedding_init(&worker->connections);
    quic_enter(worker->endpoints, &worker->connections, &worker->make_room);
}

void worker_start(struct worker *all, size_t index, const struct service *service,
                  struct connection_counts *counts, struct quic_endpoint *endpoints)
{
    struct worker *worker = &all[index];
    worker->tag = WORKER_TAG;
    worker->all = all;
    worker->endpoints = endpoints;
    worker->connections =
        (struct connections){.tag = CONNECTIONS_TAG, .service = service, .counts = counts};
    worker->loop = loop_start("worker", index);
    loop_call(worker->loop, enter, worker);
}

static void drain(void *argument)
{
    struct worker *worker = as_worker(argument);
    list_each (link, &worker->listeners)
        worker_unlisten(worker, listener_of(link));
    connections_drain(&worker->connections);
    loop_schedule(worker->sweep, SWEEP_WHILE_DRAINING);
}

void worker_drain(struct worker *worker)
{
    loop_call(worker->loop, drain, worker);
}

static void close_all(void *argument)
{
    struct worker *worker = as_worker(argument);
    list_each (link, &worker->listeners)
        worker_close_listener(worker, listener_of(link));
    connections_close_all(&worker->connections);
}

void worker_close(struct worker *worker)
{
    loop_call(worker->loop, close_all, worker);
}

static void leave(void *argument)
{
    struct worker *worker = as_worker(argument);
    assert(worker->connections.draining && !worker->listeners.first);
    quic_leave(worker->endpoints);
    task_cancel(&worker->make_room);
    task_cancel(&worker->room_made);
    task_cancel(&worker->connections.shed);
    fills_leave(worker->connections.service->fills);
    worker_set_tls(worker, NULL);
    event_free(worker->sweep);
    event_free(worker->resume);
}

void worker_stop(struct worker *worker)
{
    loop_call(worker->loop, leave, worker);
    loop_stop(worker->loop);
    tag_clear(&worker->connections.tag);
    tag_clear(&worker->tag);
}
