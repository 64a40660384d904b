/* A port, and its sockets. Main opens them, and each worker listens on one. */
#pragma once

#include "surrogated/front/quic/quic.h"

struct front_port {
    const char *flag; /* for messages */
    enum port port;
    bool is_tls;
    bool is_quic;
    struct address address; /* with port 0, the system chooses one */
};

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
    struct event *event; /* It has one of these two. */
    struct quic_socket *quic;
};

/* Gives each worker's listener its socket, and sets `bound`. On failure none is open. */
bool port_open(const struct front_port *wish, struct listener *listeners, size_t worker_count,
               struct address *bound, struct error *error);

/* Closes the sockets that the workers have not closed. None listens any more. */
void port_close(struct listener *listeners, size_t worker_count);
