/* One worker: a loop that accepts connections on its listeners, and serves them. */
#pragma once

#include "surrogated/front/connection.h"

enum {
    LISTENER_BACKLOG = 4096
};

struct listener {
    int fd; /* -1 once it is closed */
    bool is_inherited;

    /* The rest belongs to the worker, and is set while it listens. */
    type_tag tag;
    struct list_link link;
    struct worker *worker;
    enum port port;
    bool is_tls;
    struct event *event;
};

struct worker {
    type_tag tag;
    struct loop *loop;
    struct list listeners;
    struct connections connections;
    struct event *sweep;
    struct event *resume;

    /* For making room. All workers drain before any stops, and one that drains posts nothing. */
    struct worker *all;           /* the gauge says how many */
    _Atomic int64_t first_chance; /* as crowding_first_chance last gave it */
    struct task make_room;
    struct task room_made;

    int64_t measured_at; /* steady */
    int64_t cpu_time;    /* then */
};

/* From main. All are started before any listens. */
void worker_start(struct worker *all, size_t index, const struct service *service,
                  struct connection_counts *counts);
void worker_drain(struct worker *worker);
void worker_stop(struct worker *worker); /* once all have drained */

/* On the worker's loop. */
void worker_set_tls(struct worker *worker, SSL_CTX *tls);
void worker_listen(struct worker *worker, struct listener *listener, enum port port, bool is_tls);
void worker_unlisten(struct worker *worker, struct listener *listener);
