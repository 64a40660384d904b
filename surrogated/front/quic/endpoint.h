/* What the files of QUIC know of each other. */
#pragma once

#include <gnutls/gnutls.h>
#include <ngtcp2/ngtcp2_crypto.h>
#include <pthread.h>

#include "common/base/table.h"
#include "surrogated/front/protocol.h"
#include "surrogated/front/quic/quic.h"
#include "surrogated/front/quic/sealer.h"
#include "surrogated/front/quic/udp.h"

#define QUIC_CONNECTION_TAG TAG('q', 'u', 'i', 'c')

enum {
    QUIC_ID_LENGTH = 16
};

struct quic_endpoint {
    struct quic_endpoint *all;
    size_t count;
    struct connections *connections;
    struct task *make_room;
    struct quic_keys keys;
    uint64_t seed; /* of the hashes of IDs, some of which clients choose */
    struct table ids;
    struct list sockets;
    struct datagram *received; /* UDP_RECEIVED_AT_ONCE of them, from the first socket on */
    struct list stirred;       /* the connections that those were for */

    size_t unproven; /* handshakes with addresses that have not answered a Retry */
    int64_t resets_paid_until;

    /* These two are made for the first handshake. */
    gnutls_certificate_credentials_t credentials;
    gnutls_priority_t ciphers;

    /* Datagrams that reached another worker. */
    pthread_mutex_t inbox_lock;
    struct list inbox;
    size_t inbox_count;
    struct task read_inbox;
};

struct quic_socket {
    type_tag tag;
    struct list_link link;
    struct quic_endpoint *endpoint;
    bool is_inherited;
    bool is_retired;
    struct list connections;
    struct event *readable;
    struct event *writable;
    bool is_blocked;
    struct list waiters; /* for it to be writable */
    bool is_receiving;   /* so a flush follows anyway */
    struct task flush;
    struct udp_socket udp;
};

struct quic_connection {
    type_tag tag;
    struct connection *connection;
    struct quic_socket *socket;
    struct list_link on_socket;
    struct list_link as_stirred;
    struct waiter for_socket;
    struct list ids;

    ngtcp2_conn *conn;
    struct sealer sealer;
    ngtcp2_mem allocator;
    int64_t allocated; /* by the two libraries */
    struct event *timer;
    ngtcp2_tstamp timer_due; /* UINT64_MAX while it is not set */

    struct handshake *handshake; /* NULL once that is over */
    bool is_unproven;
    struct http3 *http3; /* NULL until then */

    bool is_over;   /* nothing more is read, and the connection closes at its next turn */
    bool is_silent; /* and sends no CONNECTION_CLOSE */
    ngtcp2_ccerr why;
};

static inline struct quic_connection *as_quic_connection(void *pointer)
{
    return TAGGED(struct quic_connection, pointer, QUIC_CONNECTION_TAG);
}

static inline ngtcp2_tstamp quic_now(void)
{
    return (ngtcp2_tstamp)clock_steady() * NGTCP2_MICROSECONDS;
}

/* ngtcp2 does not change the addresses. */
static inline ngtcp2_path quic_path_of(const struct udp_path *path)
{
    return (ngtcp2_path){.local = {(struct sockaddr *)&path->local.any, path->local.length},
                         .remote = {(struct sockaddr *)&path->remote.any, path->remote.length}};
}

static inline struct gauge *quic_gauge(const struct quic_endpoint *endpoint)
{
    return endpoint->connections->service->gauge;
}

/* ---- endpoint.c ---- */

/* As udp_room and udp_queue. The datagram leaves by the end of the loop's next turn. */
uint8_t *quic_socket_room(struct quic_socket *socket);
void quic_socket_send(struct quic_socket *socket, const struct udp_path *path, size_t length,
                      bool is_probe);

/* ---- ids.c ---- */

/* The index of the worker that an ID belongs to, whoever chose the ID. */
size_t quic_id_owner(const uint8_t *id, size_t length, size_t worker_count);

/* A random one of this worker's, and the token that would reset its connection. */
ngtcp2_cid quic_id_make(const struct quic_endpoint *endpoint);
bool quic_id_reset_token(const struct quic_endpoint *endpoint, const ngtcp2_cid *id,
                         uint8_t token[NGTCP2_STATELESS_RESET_TOKENLEN]);

void quic_id_add(struct quic_connection *quic, const ngtcp2_cid *id);

/* Without an ID, all of the connection's. */
void quic_id_remove(struct quic_connection *quic, const ngtcp2_cid *id);
struct quic_connection *quic_id_find(const struct quic_endpoint *endpoint, const uint8_t *id,
                                     size_t length);

/* ---- admission.c ---- */

/* What a client's first packet has shown. */
struct admission {
    ngtcp2_pkt_hd header;
    ngtcp2_token_type proof; /* of its address; NGTCP2_TOKEN_TYPE_UNKNOWN for none */
    ngtcp2_cid first_id;     /* that it sent to, before any Retry */
};

/* For a datagram of no connection. It may answer it, or return a new connection for it. */
struct quic_connection *quic_admit(struct quic_socket *socket, const struct datagram *datagram,
                                   const ngtcp2_version_cid *ids);
void quic_offer_versions(struct quic_socket *socket, const struct datagram *datagram,
                         const ngtcp2_version_cid *ids);
void quic_ask_to_retry(struct quic_socket *socket, const struct datagram *datagram);

/* Whether it is in --proxy-protocol, from where no connection is taken. */
bool quic_is_proxy(const struct quic_endpoint *endpoint, struct address remote);

/* Gives the client a token, with which its next connection has its address proven at once. */
void quic_give_token(struct quic_connection *quic);

/* ---- quic_connection.c ---- */

/* NULL on failure. */
struct quic_connection *quic_connection_open(struct quic_socket *socket,
                                             const struct udp_path *path,
                                             const struct admission *admission);

/* The caller then has the connection advance. */
void quic_connection_receive(struct quic_connection *quic, const struct datagram *datagram);

/* For an error of ngtcp2's, and for one of HTTP/3's. The first reason holds. */
void quic_connection_fail(struct quic_connection *quic, int error);
void quic_connection_end(struct quic_connection *quic, uint64_t http3_code);

/* ---- packets.c ---- */

/* Sends what congestion control and pacing allow, and sets the timer for the rest. */
enum next quic_send_packets(struct quic_connection *quic);
void quic_send_close(struct quic_connection *quic);

/* ---- handshake.c ---- */

/* Sets `quic->handshake`. */
bool quic_handshake_open(struct quic_connection *quic);
bool quic_handshake_chose_http3(const struct quic_connection *quic);
void quic_handshake_close(struct quic_connection *quic);

/* Frees what the endpoint's handshakes have shared. */
void quic_handshakes_leave(struct quic_endpoint *endpoint);
