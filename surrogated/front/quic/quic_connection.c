/*
 * One QUIC connection, through ngtcp2, as the protocol of a connection that has no socket of its
 * own. So the limit on connections, the budget and draining treat it like any other.
 */
#include "surrogated/front/quic/http3.h"

#include <malloc.h>
#include <sys/param.h>

#include "common/base/units.h"
#include "common/protocol/secret.h"

#define HANDSHAKE_TIMEOUT (10 * SECOND)
#define HANDSHAKE_WHILE_DRAINING SECOND
#define SHORTEST_IDLE_TIMEOUT (2 * SECOND)
#define HANDSHAKE_MEMORY (64 * KIB) /* with GnuTLS's */

/* What the libraries hold for a connection that has done little, which is not charged. */
#define USUAL_LIBRARY_MEMORY (64 * KIB)

/* ---- The libraries' memory ---- */

static void *count(void *block, void *argument)
{
    ((struct quic_connection *)argument)->allocated += (int64_t)malloc_usable_size(block);
    return block;
}

static void uncount(void *block, void *argument)
{
    ((struct quic_connection *)argument)->allocated -= (int64_t)malloc_usable_size(block);
}

static void *allocate(size_t size, void *argument)
{
    return count(memory_allocate(size), argument);
}

static void recycle(void *block, void *argument)
{
    uncount(block, argument);
    memory_recycle(block);
}

static void *allocate_zeroed(size_t number, size_t size, void *argument)
{
    return count(memory_zeroed(number, size), argument);
}

static void *resize(void *block, size_t size, void *argument)
{
    uncount(block, argument);
    return count(memory_resize(block, size, 1), argument);
}

/* ---- Ending ---- */

void quic_connection_fail(struct quic_connection *quic, int error)
{
    if (quic->is_over)
        return;
    quic->is_over = true;
    quic->is_silent = error == NGTCP2_ERR_DRAINING || error == NGTCP2_ERR_DROP_CONN ||
                      error == NGTCP2_ERR_RETRY || error == NGTCP2_ERR_IDLE_CLOSE ||
                      error == NGTCP2_ERR_HANDSHAKE_TIMEOUT;
    if (error == NGTCP2_ERR_CRYPTO)
        ngtcp2_ccerr_set_tls_alert(&quic->why, ngtcp2_conn_get_tls_alert(quic->conn), NULL, 0);
    else
        ngtcp2_ccerr_set_liberr(&quic->why, error, NULL, 0);
}

void quic_connection_end(struct quic_connection *quic, uint64_t http3_code)
{
    if (!quic->is_over)
        ngtcp2_ccerr_set_application_error(&quic->why, http3_code, NULL, 0);
    quic->is_over = true;
}

/* ---- ngtcp2's callbacks, but for those of streams ---- */

static void fill_randomly(uint8_t *room, size_t size, const ngtcp2_rand_ctx *context)
{
    (void)context;
    secret_fill(room, size);
}

static int on_new_id(ngtcp2_conn *conn, ngtcp2_cid *id, uint8_t *token, size_t length,
                     void *argument)
{
    (void)conn;
    struct quic_connection *quic = as_quic_connection(argument);
    assert(length == QUIC_ID_LENGTH);
    *id = quic_id_make(quic->socket->endpoint);
    quic_id_add(quic, id);
    return quic_id_reset_token(quic->socket->endpoint, id, token) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_id_retired(ngtcp2_conn *conn, const ngtcp2_cid *id, void *argument)
{
    (void)conn;
    quic_id_remove(as_quic_connection(argument), id);
    return 0;
}

static int fail_with_alert(struct quic_connection *quic, gnutls_alert_description_t alert)
{
    ngtcp2_conn_set_tls_alert(quic->conn, (uint8_t)alert);
    quic_connection_fail(quic, NGTCP2_ERR_CRYPTO);
    return NGTCP2_ERR_CALLBACK_FAILURE;
}

/* A client has nothing to say to TLS after the handshake (RFC 9001), so its session is freed. */
static int on_crypto_data(ngtcp2_conn *conn, ngtcp2_encryption_level level, uint64_t offset,
                          const uint8_t *data, size_t length, void *argument)
{
    struct quic_connection *quic = as_quic_connection(argument);
    if (!quic->handshake || ngtcp2_conn_get_handshake_completed(conn))
        return fail_with_alert(quic, GNUTLS_A_UNEXPECTED_MESSAGE);
    return ngtcp2_crypto_recv_crypto_data_cb(conn, level, offset, data, length, argument);
}

static int on_key_update(ngtcp2_conn *conn, uint8_t *rx_secret, uint8_t *tx_secret,
                         ngtcp2_crypto_aead_ctx *rx_context, uint8_t *rx_iv,
                         ngtcp2_crypto_aead_ctx *tx_context, uint8_t *tx_iv,
                         const uint8_t *last_rx_secret, const uint8_t *last_tx_secret,
                         size_t length, void *argument)
{
    struct sealer *sealer = &as_quic_connection(argument)->sealer;
    uint8_t rx_key[64];
    uint8_t tx_key[64];
    if (ngtcp2_crypto_update_key(conn, rx_secret, tx_secret, rx_context, rx_key, rx_iv, tx_context,
                                 tx_key, tx_iv, last_rx_secret, last_tx_secret, length) != 0)
        return NGTCP2_ERR_CALLBACK_FAILURE;
    if (sealer->key_length)
        sealer_add_key(sealer, tx_key, sealer->key_length);
    return 0;
}

static void count_as_proven(struct quic_connection *quic)
{
    quic->socket->endpoint->unproven -= quic->is_unproven;
    quic->is_unproven = false;
}

static int on_handshake_completed(ngtcp2_conn *conn, void *argument)
{
    (void)conn;
    struct quic_connection *quic = as_quic_connection(argument);
    if (!quic_handshake_chose_http3(quic))
        return fail_with_alert(quic, GNUTLS_A_NO_APPLICATION_PROTOCOL);
    count_as_proven(quic);
    quic_gauge(quic->socket->endpoint)->quic_connections++;
    quic_give_token(quic);
    return http3_open(quic) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static struct address client_at(const ngtcp2_path *path)
{
    struct address client = {.length = path->remote.addrlen};
    memcpy(&client.any, path->remote.addr, path->remote.addrlen);
    address_unmap(&client);
    return client;
}

/* Rules and logs go by a new address only once the client has answered there. */
static int on_path_validated(ngtcp2_conn *conn, uint32_t flags, const ngtcp2_path *path,
                             const ngtcp2_path *old_path, ngtcp2_path_validation_result result,
                             void *argument)
{
    (void)flags, (void)old_path;
    struct quic_connection *quic = as_quic_connection(argument);
    struct address client = client_at(path);
    if (result == NGTCP2_PATH_VALIDATION_RESULT_SUCCESS &&
        ngtcp2_path_eq(path, ngtcp2_conn_get_path(conn)) &&
        !quic_is_proxy(quic->socket->endpoint, client))
        quic->connection->client = client;
    return 0;
}

/* ---- Datagrams and time ---- */

void quic_connection_receive(struct quic_connection *quic, const struct datagram *datagram)
{
    if (quic->is_over)
        return;
    ngtcp2_path path = quic_path_of(&datagram->path);
    int outcome =
        ngtcp2_conn_read_pkt(quic->conn, &path, NULL, datagram->data, datagram->length, quic_now());
    if (outcome == NGTCP2_ERR_RETRY)
        quic_ask_to_retry(quic->socket, datagram);
    if (outcome != 0)
        quic_connection_fail(quic, outcome);
    else if (quic->http3)
        quic_handshake_close(quic);
}

static void on_timer(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct quic_connection *quic = as_quic_connection(argument);
    quic->timer_due = UINT64_MAX;
    ngtcp2_tstamp now = quic_now();
    int outcome = !quic->is_over && ngtcp2_conn_get_expiry(quic->conn) <= now
                      ? ngtcp2_conn_handle_expiry(quic->conn, now)
                      : 0;
    if (outcome != 0)
        quic_connection_fail(quic, outcome);
    connection_advance(quic->connection);
}

/* ---- The protocol ---- */

/* A client that waits for a slow origin would take our silence for the connection's end. */
static void keep_alive(struct quic_connection *quic, bool is_wanted)
{
    ngtcp2_duration ours = ngtcp2_conn_get_local_transport_params(quic->conn)->max_idle_timeout;
    ngtcp2_duration theirs = ngtcp2_conn_get_remote_transport_params(quic->conn)->max_idle_timeout;
    ngtcp2_duration idle = theirs ? MIN(ours, theirs) : ours;
    ngtcp2_conn_set_keep_alive_timeout(quic->conn,
                                       is_wanted ? MAX(idle / 3, NGTCP2_SECONDS / 2) : UINT64_MAX);
}

static enum next advance(struct connection *connection)
{
    struct quic_connection *quic = as_quic_connection(connection->state);
    if (quic->is_over)
        return NEXT_BREAK;
    if (quic->http3)
        keep_alive(quic, quic->http3->requests.members.first != NULL);
    if (quic->http3 && (quic->socket->is_retired || quic->http3->farewell != FAREWELL_NONE))
        http3_go_away(quic->http3);
    enum next next = quic->is_over ? NEXT_BREAK : quic_send_packets(quic);
    if (quic->http3 && http3_has_ended(quic->http3))
        quic_connection_end(quic, NGHTTP3_H3_NO_ERROR);
    return quic->is_over ? NEXT_BREAK : next;
}

/*
 * The libraries keep the memory of a connection's busiest moment for as long as it lasts. Closing
 * idle ones in good time keeps that from making the budget tight for everyone.
 */
static bool should_make_way(const struct quic_connection *quic)
{
    const struct connection *connection = quic->connection;
    const struct budget *budget = connection->owner->service->budget;
    return budget_held(connection->payer) && budget_used(budget) > budget_limit(budget) / 4 &&
           !quic->http3->streams.count &&
           connection_survey(connection).displaceable_from <= clock_steady();
}

/*
 * Its deadline is always in the past, so every sweep calls this. A connection without requests is
 * left to QUIC's idle timeout: a browser keeps it alive while a page has yet to read a reply.
 */
static enum next expire(struct connection *connection)
{
    struct quic_connection *quic = as_quic_connection(connection->state);
    struct http3 *http3 = quic->http3;
    if (!http3) {
        bool is_late = clock_steady() > connection->idle_since + HANDSHAKE_WHILE_DRAINING;
        return quic->socket->is_retired && is_late ? NEXT_BREAK : NEXT_WAIT;
    }
    if (should_make_way(quic))
        http3_go_away(http3);
    stream_set_check_progress(&http3->requests);
    return http3->requests.members.first || http3->farewell != FAREWELL_NONE ? advance(connection)
                                                                             : NEXT_WAIT;
}

static void survey_quic(const struct connection *connection, struct survey *survey)
{
    const struct quic_connection *quic = as_quic_connection(connection->state);
    survey->burden.memory += MAX(quic->allocated - USUAL_LIBRARY_MEMORY, 0);
    if (quic->http3) {
        http3_survey(quic->http3, survey);
    } else {
        survey->burden.memory += HANDSHAKE_MEMORY;
        survey->displaceable_from = connection->idle_since + STALLED_BEFORE_DISPLACED;
    }
}

/* No state is kept for a closing period. What the client sends later gets a stateless reset. */
static bool close_quic(struct connection *connection)
{
    struct quic_connection *quic = as_quic_connection(connection->state);
    struct quic_socket *socket = quic->socket;
    quic_connection_end(quic, NGHTTP3_H3_NO_ERROR);
    if (quic->conn && !quic->is_silent)
        quic_send_close(quic);
    quic_handshake_close(quic);
    ngtcp2_conn_del(quic->conn);
    sealer_free(&quic->sealer);
    http3_close(quic->http3);
    count_as_proven(quic);
    quic_id_remove(quic, NULL);
    list_remove(&socket->connections, &quic->on_socket);
    list_remove(&socket->waiters, &quic->for_socket.link);
    list_remove(&socket->endpoint->stirred, &quic->as_stirred);
    event_free(quic->timer);
    assert(quic->allocated == 0);
    tag_clear(&quic->tag);
    free(quic);
    return false;
}

static const struct protocol quic_protocol = {NULL, advance, expire, close_quic, survey_quic};

/* ---- Opening ---- */

static ngtcp2_callbacks list_callbacks(void)
{
    ngtcp2_callbacks callbacks = {
        .recv_client_initial = ngtcp2_crypto_recv_client_initial_cb,
        .encrypt = sealer_encrypt,
        .decrypt = ngtcp2_crypto_decrypt_cb,
        .hp_mask = ngtcp2_crypto_hp_mask_cb,
        .update_key = on_key_update,
        .delete_crypto_aead_ctx = ngtcp2_crypto_delete_crypto_aead_ctx_cb,
        .delete_crypto_cipher_ctx = ngtcp2_crypto_delete_crypto_cipher_ctx_cb,
        .get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb,
        .version_negotiation = ngtcp2_crypto_version_negotiation_cb,
        .rand = fill_randomly,
        .get_new_connection_id = on_new_id,
        .remove_connection_id = on_id_retired,
        .recv_crypto_data = on_crypto_data,
        .handshake_completed = on_handshake_completed,
        .path_validation = on_path_validated,
    };
    http3_add_stream_callbacks(&callbacks);
    return callbacks;
}

static ngtcp2_settings choose_settings(const struct admission *admission, int64_t client_timeout)
{
    ngtcp2_settings settings;
    ngtcp2_settings_default(&settings);
    settings.initial_ts = quic_now();
    settings.handshake_timeout =
        (ngtcp2_duration)MIN(client_timeout, HANDSHAKE_TIMEOUT) * NGTCP2_MICROSECONDS;
    if (admission->proof != NGTCP2_TOKEN_TYPE_UNKNOWN) {
        settings.token = admission->header.token;
        settings.tokenlen = admission->header.tokenlen;
        settings.token_type = admission->proof;
    }
    /* Each that fits is followed by a larger one, and each that does not by a smaller one. */
    static const uint16_t sizes[] = {1406, 1342, 1232, 1444, 1452, UDP_MOST_PAYLOAD};
    settings.pmtud_probes = sizes;
    settings.pmtud_probeslen = COUNT_OF(sizes);
    settings.max_tx_udp_payload_size = UDP_MOST_PAYLOAD;
    return settings;
}

static ngtcp2_transport_params choose_parameters(const struct admission *admission,
                                                 int64_t client_timeout)
{
    ngtcp2_transport_params parameters;
    ngtcp2_transport_params_default(&parameters);
    parameters.initial_max_streams_bidi = MAX_STREAMS;
    parameters.initial_max_streams_uni = HTTP3_MOST_ONE_WAY_STREAMS;
    parameters.initial_max_stream_data_bidi_remote = UPLOAD_WINDOW;
    parameters.initial_max_stream_data_uni = UPLOAD_WINDOW;
    parameters.initial_max_data = CONNECTION_WINDOW;
    parameters.max_idle_timeout =
        (ngtcp2_duration)MAX(client_timeout, SHORTEST_IDLE_TIMEOUT) * NGTCP2_MICROSECONDS;
    parameters.max_udp_payload_size = UDP_MOST_PAYLOAD;
    parameters.active_connection_id_limit = 4;
    parameters.original_dcid = admission->first_id;
    parameters.original_dcid_present = true;
    parameters.retry_scid = admission->header.dcid;
    parameters.retry_scid_present = admission->proof == NGTCP2_TOKEN_TYPE_RETRY;
    parameters.stateless_reset_token_present = true;
    return parameters;
}

static bool create_conn(struct quic_connection *quic, const ngtcp2_path *path,
                        const struct admission *admission)
{
    int64_t client_timeout = connection_config(quic->connection)->client_timeout;
    ngtcp2_callbacks callbacks = list_callbacks();
    ngtcp2_settings settings = choose_settings(admission, client_timeout);
    ngtcp2_transport_params parameters = choose_parameters(admission, client_timeout);
    ngtcp2_cid id = quic_id_make(quic->socket->endpoint);
    quic_id_add(quic, &id);
    quic_id_add(quic, &admission->header.dcid);
    ngtcp2_conn *conn;
    if (!quic_id_reset_token(quic->socket->endpoint, &id, parameters.stateless_reset_token) ||
        ngtcp2_conn_server_new(&conn, &admission->header.scid, &id, path, admission->header.version,
                               &callbacks, &settings, &parameters, &quic->allocator, quic) != 0)
        return false;
    quic->conn = conn;
    return true;
}

struct quic_connection *quic_connection_open(struct quic_socket *socket,
                                             const struct udp_path *path,
                                             const struct admission *admission)
{
    ngtcp2_path first_path = quic_path_of(path);
    struct address client = client_at(&first_path);
    struct quic_connection *quic = memory_allocate(sizeof *quic);
    *quic = (struct quic_connection){
        .tag = QUIC_CONNECTION_TAG,
        .connection =
            connections_adopt(socket->endpoint->connections, &client, &quic_protocol, quic),
        .socket = socket,
        .allocator = {quic, allocate, recycle, allocate_zeroed, resize},
        .timer = loop_event(-1, 0, on_timer, quic),
        .timer_due = UINT64_MAX,
        .is_unproven = admission->proof != NGTCP2_TOKEN_TYPE_RETRY,
    };
    quic->connection->deadline = 0;
    list_append(&socket->connections, &quic->on_socket);
    socket->endpoint->unproven += quic->is_unproven;
    if (create_conn(quic, &first_path, admission) && quic_handshake_open(quic))
        return quic;
    quic->is_over = quic->is_silent = true;
    connection_drop(quic->connection);
    return NULL;
}
