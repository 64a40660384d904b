/*
 * One HTTP/1.1 request to another server, and its reply. A transfer belongs to the loop that
 * started it. libcurl would cost more for each than all else that a miss does.
 */
#pragma once

#include "common/base/address.h"
#include "common/site/origin_networks.h"
#include "surrogated/body/body.h"
#include "surrogated/http/reply_reader.h"
#include "surrogated/peers/content_map.h"
#include "surrogated/peers/credentials.h"
#include "surrogated/upstream/resolver.h"
#include "surrogated/upstream/trust.h"

struct transfers; /* one loop's, with its idle connections */
struct transfer;

/* For TLS within the fleet, where a server is known by who it is and not by its address. */
struct transfer_trust {
    const char *server_name;
    SSL_CTX *context;
    bool is_peer;
};

struct transfer_order {
    const struct server_url *server;
    const struct transfer_trust *trust;     /* NULL: an https server is checked as origins are */
    const struct origin_networks *networks; /* optional: a site's, which limit its addresses */
    struct span method;
    struct span target;
    struct span host;     /* empty for the server's own */
    struct buffer fields; /* from field_write, without Host and framing; starting frees them */

    struct span tls_name; /* for SNI and verification; empty for the server's own */

    /*
     * Optional, and it outlasts the transfer. With it, a server that answers 421 is asked again
     * with `host` as the TLS name, and the flag remembers which of the two names to try first.
     */
    atomic_bool *wants_host_as_tls_name;

    /* At most one of these. A payload is copied and may reach the server twice; an upload never. */
    struct span payload;
    struct body_reader *upload; /* its task is to call transfer_resume */
    int64_t upload_length;      /* or BODY_UNKNOWN_SIZE */
    bool expects_continue; /* the handler gets a 100: the server's, or ours if it stays silent */

    /* It asks to switch protocols. After a 101, the upload and the reply's body are raw bytes. */
    bool is_tunnel;

    /* For a GET: how many of the best idle connections to pass over. If none is left, it dials. */
    size_t idle_rank;

    int64_t timeout;         /* the longest that the server may make no progress */
    int64_t connect_timeout; /* 0: no more than that */
    int64_t dial_timeout;    /* the same, but for TCP's part of connecting alone */
    int64_t body_timeout;    /* 0: the same after the reply's head */
    int64_t least_progress;  /* fewer bytes of the body than this do not count as progress */
};

struct transfer_result {
    const char *failure; /* NULL if the whole reply came */
    bool timed_out;
    bool sent;             /* the server may have seen the request */
    int64_t first_byte;    /* the time from sending the request to the reply's first byte */
    int64_t body_duration; /* and from there to its last; 0 if the handler slowed it */
};

enum transfer_flow {
    TRANSFER_TAKEN,
    TRANSFER_STOP
};

/* All but `end` must not resume or cancel the transfer. */
struct transfer_handler {
    bool (*head)(void *context, const struct response *response);    /* false stops it */
    void (*interim)(void *context, const struct response *response); /* optional */
    size_t (*room)(void *context); /* about how much to read next; 0 pauses it. Optional */
    enum transfer_flow (*data)(void *context, struct span bytes);

    /* Exactly once unless it is cancelled, and never from transfer_start. It is gone by then. */
    void (*end)(void *context, const struct transfer_result *result);
};

struct transfers_options {
    struct resolver *resolver;
    struct public_trust *public_trust;
    struct keyring *keyring;
};

struct transfers *transfers_create(const struct transfers_options *options);
void transfers_free(struct transfers *transfers);

/* How long the connection that an order with this idle_rank would take has been idle, or INT64_MAX.
 */
int64_t transfers_idle_time(struct transfers *transfers, const struct peer_contact *peer,
                            size_t rank);

/* The connections to the peer, idle or in use, that can bring so many bytes in a round trip. */
size_t transfers_count_wide(struct transfers *transfers, const struct peer_contact *peer,
                            int64_t width);

/* For a request to a peer: transfer_start, with the order's server and trust filled in. */
struct transfer *transfer_start_to_peer(struct transfers *transfers, struct transfer_order *order,
                                        const struct peer_contact *peer,
                                        const struct transfer_handler *handler, void *context);

struct transfer *transfer_start(struct transfers *transfers, struct transfer_order *order,
                                const struct transfer_handler *handler, void *context);

/*
 * From the handler's `head`: the body will be read as fast as it comes, so the server may send much
 * of it at once. The kernel would hold all of that for a transfer that pauses.
 */
void transfer_expect_burst(struct transfer *transfer, const struct response *response);

/* After a pause, or when the upload has more. It may call the handler, `end` too. */
void transfer_resume(struct transfer *transfer);
void transfer_cancel(struct transfer *transfer);
