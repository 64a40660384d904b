/* One loop's connections to other servers, and which idle one may carry the next request. */
#pragma once

#include "surrogated/runtime/stream.h"
#include "surrogated/upstream/resolver.h"

struct upstream_pool;

/* Beside its address, what a connection must have been made for, to be used again. */
struct upstream_tls {
    const char *tls_name; /* NULL without TLS */
    SSL_CTX *tls;
};

struct upstream_connection {
    struct stream stream;
    /* Its user's, for the stream's events. */
    void (*ready)(void *user, short what);
    void *user;
    int64_t received; /* bytes, which its users add up */

    /* The rest is connection.c's. */
    struct upstream_pool *owner;
    struct place *place;
    struct list_link in_place; /* these two while it is idle */
    struct list_link in_owner;
    int64_t idle_since;
    bool has_served;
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

/* The best one to any of the addresses, or NULL. The server may have closed it. */
struct upstream_connection *upstream_take_idle(struct upstream_pool *pool,
                                               const struct host_addresses *addresses,
                                               struct upstream_tls tls, enum upstream_use use);

/* For how long that one has been idle; INT64_MAX if there is none. */
int64_t upstream_idle_time(const struct upstream_pool *pool, const struct host_addresses *addresses,
                           struct upstream_tls tls);

/* Takes over a connected socket, and begins the handshake. NULL if TLS cannot be set up. */
struct upstream_connection *upstream_open(struct upstream_pool *pool, int fd,
                                          const struct address *address, struct upstream_tls tls);

/* The server closed it at the end of its idle time. */
void upstream_note_closing(const struct upstream_connection *connection);

/*
 * One of these two ends its use. A server that leaves a client's body unread takes it for the next
 * request. So a connection that has carried one is kept for uploads, and never fetches for the
 * cache.
 */
void upstream_keep(struct upstream_connection *connection, bool has_carried_upload);
void upstream_close(struct upstream_connection *connection);
