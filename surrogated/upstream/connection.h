/* One loop's connections to other servers, and which idle one may carry the next request. */
#pragma once

#include "surrogated/runtime/stream.h"
#include "surrogated/upstream/resolver.h"

struct channels;

/* Beside its address, what a connection must have been made for, to be used again. */
struct channel_terms {
    const char *tls_name; /* NULL without TLS */
    SSL_CTX *tls;
};

struct channel {
    struct stream stream;
    /* Its user's, for the stream's events. */
    void (*ready)(void *user, short what);
    void *user;
    int64_t received; /* bytes, which its users add up */

    /* The rest is channel.c's. */
    struct channels *owner;
    struct place *place;
    struct list_link in_place; /* these two while it is idle */
    struct list_link in_owner;
    int64_t idle_since;
    bool has_served;
    bool has_carried_upload;
};

enum channel_use {
    CHANNEL_REPEATABLE, /* for a request that is sent again if the channel dies under it */
    CHANNEL_ONCE,       /* for one that is not: the server must be far from closing the channel */
    CHANNEL_UPLOAD,     /* the same, with a client's body */
};

struct channels *channels_create(void);

/* Once no channel is in use. */
void channels_free(struct channels *channels);

/* The best one to any of the addresses, or NULL. The server may have closed it. */
struct channel *channel_take_idle(struct channels *channels, const struct host_addresses *addresses,
                                  struct channel_terms terms, enum channel_use use);

/* For how long that one has been idle; INT64_MAX if there is none. */
int64_t channel_idle_time(const struct channels *channels, const struct host_addresses *addresses,
                          struct channel_terms terms);

/* Takes over a connected socket, and begins the handshake. NULL if TLS cannot be set up. */
struct channel *channel_open(struct channels *channels, int fd, const struct address *address,
                             struct channel_terms terms);

/* The server closed it at the end of its idle time. */
void channel_note_closing(const struct channel *channel);

/*
 * One of these two ends its use. A server that leaves a client's body unread takes it for the next
 * request. So a channel that has carried one is kept for uploads, and never fetches for the cache.
 */
void channel_keep(struct channel *channel, bool has_carried_upload);
void channel_close(struct channel *channel);
