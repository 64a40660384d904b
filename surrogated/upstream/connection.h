/* One loop's connections to other servers, and which idle one may carry the next request. */
#pragma once

#include "common/base/tag.h"
#include "surrogated/runtime/stream.h"
#include "surrogated/upstream/resolver.h"

struct upstream_pool;

/* Beside its address, what a connection must have been made for, to be used again. */
struct upstream_tls {
    const char *tls_name; /* NULL without TLS */
    SSL_CTX *tls;
    bool is_peer; /* Pings keep a peer's connections alive, so only their width ranks them. */
};

enum upstream_state {
    UPSTREAM_IN_USE, /* from upstream_open or upstream_take_idle, until it is kept or closed */
    UPSTREAM_IDLE,
};

struct upstream_connection {
    struct stream stream;
    /* The user sets these two. While it is in use, `ready` is called with the stream's events. */
    void (*ready)(void *user, short what);
    void *user;

    /* The rest is connection.c's. */
    type_tag tag;
    enum upstream_state state;
    struct upstream_pool *pool;
    struct endpoint *endpoint;
    struct list_link in_all;
    struct list_link in_endpoint; /* these two while it is idle */
    struct list_link in_pool;
    int64_t idle_since;
    int64_t width; /* about how many bytes TCP can bring in one round trip */
    bool has_served;
    bool has_open_window;
    bool has_carried_upload;
};

enum upstream_use {
    UPSTREAM_REPEATABLE, /* for a request that is sent again if the connection dies under it */
    UPSTREAM_ONCE,   /* for one that is not: the server must be far from closing the connection */
    UPSTREAM_UPLOAD, /* the same, with a client's body */
};

struct upstream_pool *upstream_pool_create(void);

/* Once no connection is in use. */
void upstream_pool_free(struct upstream_pool *pool);

/* The best idle connection to any of the addresses, or NULL. The server may be closing it. */
struct upstream_connection *upstream_take_idle(struct upstream_pool *pool,
                                               const struct host_addresses *addresses,
                                               struct upstream_tls tls, enum upstream_use use);

/* The same for a repeatable request, but it passes over the `rank` best. */
struct upstream_connection *upstream_take_ranked(struct upstream_pool *pool,
                                                 const struct host_addresses *addresses,
                                                 struct upstream_tls tls, size_t rank);

/* How long the connection of that rank has been idle, or INT64_MAX if there is none. */
int64_t upstream_idle_time(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls, size_t rank);

/* The connections, idle or in use, that have at least this width. */
size_t upstream_count_wide(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls, int64_t width);

/* Takes over a connected socket, and begins the handshake. NULL if TLS cannot be set up. */
struct upstream_connection *upstream_open(struct upstream_pool *pool, int fd,
                                          const struct address *address, struct upstream_tls tls);

/*
 * A reply of this size took `first_byte` to begin and `duration` from there, or 0 if we slowed it.
 * The connection's width is its largest reply, unless a later one shows that TCP has slowed down.
 */
void upstream_note_reply(struct upstream_connection *connection, int64_t size, int64_t first_byte,
                         int64_t duration);

/* Makes TCP's receive window large at once, for the rest of the connection's life. */
void upstream_open_window(struct upstream_connection *connection);

/* The server closed it as idle, which tells the pool that server's keep-alive timeout. */
void upstream_note_closing(const struct upstream_connection *connection);

/*
 * One of these two ends its use. A server that leaves a client's body unread takes it for the next
 * request. So a connection that has carried one is kept for uploads, and never fetches for the
 * cache.
 */
void upstream_keep(struct upstream_connection *connection, bool has_carried_upload);
void upstream_close(struct upstream_connection *connection);
