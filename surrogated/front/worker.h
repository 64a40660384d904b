/* One worker: a loop that accepts connections on its listeners, and serves them. */
#pragma once

#include "surrogated/front/ports.h"

struct worker {
    type_tag tag;
    struct loop *loop;
    struct list listeners;
    struct connections connections;
    struct quic_endpoint *endpoints; /* of all workers */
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
                  struct connection_counts *counts, struct quic_endpoint *endpoints);
void worker_drain(struct worker *worker);
void worker_close(struct worker *worker); /* once all have drained */
void worker_stop(struct worker *worker);  /* once all have closed */

/* On the worker's loop. */
void worker_set_tls(struct worker *worker, SSL_CTX *tls);
void worker_listen(struct worker *worker, struct listener *listener, const struct front_port *wish);

/*
 * Takes no more connections there. A listener of TCP closes at once. One of QUIC waits for
 * worker_close_listener, and this is true while it has connections.
 */
bool worker_unlisten(struct worker *worker, struct listener *listener);
void worker_close_listener(struct worker *worker, struct listener *listener);
