/*
 * Datagrams of no connection. Their source may be forged, so no answer is larger than the datagram,
 * and under load a client must show that it gets our answers before it costs a handshake.
 */
#include "surrogated/front/quic/endpoint.h"

#include <sys/param.h>

#include "common/base/log.h"
#include "common/protocol/secret.h"
#include "surrogated/runtime/incidents.h"

#define RETRY_TOKEN_LIFE (10 * NGTCP2_SECONDS)
#define ADDRESS_TOKEN_LIFE (24 * 3600 * NGTCP2_SECONDS)

enum {
    /* These are for each worker. */
    MOST_UNPROVEN = 64,
    RESETS_A_SECOND = 1000,

    /* A reset of this length passes for an ordinary packet (RFC 9000, section 10.3). */
    USUAL_RESET = 43,
    SHORTEST_RESET = NGTCP2_MIN_STATELESS_RESET_RANDLEN + NGTCP2_STATELESS_RESET_TOKENLEN
};

/* Tokens outlast the process. */
static ngtcp2_tstamp token_time(void)
{
    return (ngtcp2_tstamp)clock_wall() * NGTCP2_MICROSECONDS;
}

static void answer(struct quic_socket *socket, const struct datagram *datagram,
                   const uint8_t *packet, ngtcp2_ssize length)
{
    uint8_t *room =
        length > 0 && (size_t)length < datagram->length ? quic_socket_room(socket) : NULL;
    if (!room)
        return;
    memcpy(room, packet, (size_t)length);
    quic_socket_send(socket, &datagram->path, (size_t)length, false);
}

void quic_offer_versions(struct quic_socket *socket, const struct datagram *datagram,
                         const ngtcp2_version_cid *ids)
{
    static const uint32_t versions[] = {NGTCP2_PROTO_VER_V1, NGTCP2_PROTO_VER_V2};
    uint8_t packet[NGTCP2_MAX_UDP_PAYLOAD_SIZE];
    uint8_t unused_bits;
    secret_fill(&unused_bits, 1);
    answer(socket, datagram, packet,
           ngtcp2_pkt_write_version_negotiation(packet, sizeof packet, unused_bits, ids->scid,
                                                ids->scidlen, ids->dcid, ids->dcidlen, versions,
                                                COUNT_OF(versions)));
}

/* It tells a client of a connection that has closed, or of an earlier run, not to wait for us. */
static void send_reset(struct quic_socket *socket, const struct datagram *datagram,
                       const ngtcp2_version_cid *ids)
{
    struct quic_endpoint *endpoint = socket->endpoint;
    int64_t now = loop_time();
    if (datagram->length <= SHORTEST_RESET || endpoint->resets_paid_until > now + SECOND)
        return;
    endpoint->resets_paid_until = MAX(endpoint->resets_paid_until, now) + SECOND / RESETS_A_SECOND;
    ngtcp2_cid id;
    ngtcp2_cid_init(&id, ids->dcid, ids->dcidlen);
    uint8_t token[NGTCP2_STATELESS_RESET_TOKENLEN];
    uint8_t noise[USUAL_RESET];
    uint8_t packet[USUAL_RESET];
    size_t length = MIN(datagram->length - 1, USUAL_RESET);
    secret_fill(noise, sizeof noise);
    if (quic_id_reset_token(endpoint, &id, token))
        answer(
            socket, datagram, packet,
            ngtcp2_pkt_write_stateless_reset(packet, length, token, noise, length - sizeof token));
}

static void refuse(struct quic_socket *socket, const struct datagram *datagram,
                   const ngtcp2_pkt_hd *header, uint64_t code)
{
    uint8_t packet[NGTCP2_MAX_UDP_PAYLOAD_SIZE];
    answer(socket, datagram, packet,
           ngtcp2_crypto_write_connection_close(packet, sizeof packet, header->version,
                                                &header->scid, &header->dcid, code, NULL, 0));
}

/* ---- Tokens ---- */

void quic_ask_to_retry(struct quic_socket *socket, const struct datagram *datagram)
{
    ngtcp2_pkt_hd header;
    if (ngtcp2_accept(&header, datagram->data, datagram->length) != 0)
        return;
    const struct quic_keys *keys = &socket->endpoint->keys;
    const struct address *client = &datagram->path.remote;
    ngtcp2_cid id = quic_id_make(socket->endpoint);
    uint8_t token[NGTCP2_CRYPTO_MAX_RETRY_TOKENLEN2];
    ngtcp2_ssize length = ngtcp2_crypto_generate_retry_token2(
        token, keys->lasting, sizeof keys->lasting, header.version, &client->any, client->length,
        &id, &header.dcid, token_time());
    if (length < 0)
        return;
    quic_gauge(socket->endpoint)->quic_retries++;
    uint8_t packet[NGTCP2_MAX_UDP_PAYLOAD_SIZE];
    answer(socket, datagram, packet,
           ngtcp2_crypto_write_retry(packet, sizeof packet, header.version, &header.scid, &id,
                                     &header.dcid, token, (size_t)length));
}

void quic_give_token(struct quic_connection *quic)
{
    const struct quic_keys *keys = &quic->socket->endpoint->keys;
    const ngtcp2_addr *client = &ngtcp2_conn_get_path(quic->conn)->remote;
    uint8_t token[NGTCP2_CRYPTO_MAX_REGULAR_TOKENLEN];
    ngtcp2_ssize length = ngtcp2_crypto_generate_regular_token(
        token, keys->lasting, sizeof keys->lasting, client->addr, client->addrlen, token_time());
    if (length > 0)
        ngtcp2_conn_submit_new_token(quic->conn, token, (size_t)length);
}

/*
 * False for a token of our Retry that no longer holds, since a client takes no second Retry. Any
 * other bad token counts as none: it may be from another server of that name.
 */
static bool read_token(const struct quic_keys *keys, const struct address *client,
                       struct admission *admission)
{
    const ngtcp2_pkt_hd *header = &admission->header;
    admission->first_id = header->dcid;
    if (!header->tokenlen)
        return true;
    if (header->token[0] != NGTCP2_CRYPTO_TOKEN_MAGIC_RETRY2) {
        if (ngtcp2_crypto_verify_regular_token(header->token, header->tokenlen, keys->lasting,
                                               sizeof keys->lasting, &client->any, client->length,
                                               ADDRESS_TOKEN_LIFE, token_time()) == 0)
            admission->proof = NGTCP2_TOKEN_TYPE_NEW_TOKEN;
        return true;
    }
    int outcome = ngtcp2_crypto_verify_retry_token2(
        &admission->first_id, header->token, header->tokenlen, keys->lasting, sizeof keys->lasting,
        header->version, &client->any, client->length, &header->dcid, RETRY_TOKEN_LIFE,
        token_time());
    if (outcome == 0)
        admission->proof = NGTCP2_TOKEN_TYPE_RETRY;
    return outcome != NGTCP2_CRYPTO_ERR_VERIFY_TOKEN;
}

/* ---- New connections ---- */

static bool is_under_load(const struct quic_endpoint *endpoint)
{
    const struct budget *budget = endpoint->connections->service->budget;
    return endpoint->unproven >= MOST_UNPROVEN ||
           connections_crowding(endpoint->connections) >= 0.5 ||
           budget_used(budget) > budget_limit(budget) / 2;
}

/* QUIC has no PROXY header, so its clients would have the proxy's address and its rights. */
bool quic_is_proxy(const struct quic_endpoint *endpoint, struct address remote)
{
    address_unmap(&remote);
    return networks_contain(&config_now(endpoint->connections->service->configs)->proxy_protocol,
                            &remote);
}

/* A client whose packet is dropped sends it again, much as if it waited in a backlog. */
static bool has_room(const struct quic_endpoint *endpoint)
{
    if (connections_crowding(endpoint->connections) < 1)
        return true;
    log_recurring("new connections must wait: the limit of --max-connections is reached");
    incident_count(INCIDENT_CONNECTIONS_FULL);
    task_post(endpoint->make_room);
    return false;
}

struct quic_connection *quic_admit(struct quic_socket *socket, const struct datagram *datagram,
                                   const ngtcp2_version_cid *ids)
{
    const struct quic_endpoint *endpoint = socket->endpoint;
    struct admission admission = {.proof = NGTCP2_TOKEN_TYPE_UNKNOWN};
    if (!ids->scid) { /* a short header */
        send_reset(socket, datagram, ids);
        return NULL;
    }
    if (ngtcp2_accept(&admission.header, datagram->data, datagram->length) != 0)
        return NULL;
    if (socket->is_retired) {
        if (!socket->is_inherited) /* Else the next run answers, when the client asks again. */
            refuse(socket, datagram, &admission.header, NGTCP2_CONNECTION_REFUSED);
    } else if (quic_is_proxy(endpoint, datagram->path.remote)) {
        refuse(socket, datagram, &admission.header, NGTCP2_CONNECTION_REFUSED);
    } else if (!read_token(&endpoint->keys, &datagram->path.remote, &admission)) {
        refuse(socket, datagram, &admission.header, NGTCP2_INVALID_TOKEN);
    } else if (admission.proof != NGTCP2_TOKEN_TYPE_RETRY && is_under_load(endpoint)) {
        quic_ask_to_retry(socket, datagram);
    } else if (has_room(endpoint)) {
        return quic_connection_open(socket, &datagram->path, &admission);
    }
    return NULL;
}
