#include "tests/quic/client.h"

#include <gnutls/crypto.h>
#include <ngtcp2/ngtcp2_crypto.h>
#include <ngtcp2/ngtcp2_crypto_gnutls.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

struct piece {
    struct piece *next;
    size_t length;
    size_t sent;
    bool is_last;
    uint8_t bytes[];
};

/* Its pieces stay until it closes, since any may have to be sent again. */
struct stream {
    struct stream *next;
    int64_t id;
    struct piece *first;
    struct piece *last;
    struct piece *unsent;
};

struct client {
    ngtcp2_crypto_conn_ref reference;
    struct client_options options;
    ngtcp2_conn *conn;
    gnutls_session_t session;
    gnutls_certificate_credentials_t credentials;
    struct stream *streams; /* oldest first */
    struct sockaddr_in address;
    ngtcp2_path path; /* made up, so the caller may change sockets as a NAT would */
    bool has_ended;
};

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    fprintf(stderr, "the QUIC client cannot %s\n", what);
    abort();
}

static void *allocate(size_t size)
{
    void *block = calloc(1, size);
    require(block != NULL, "get memory");
    return block;
}

static ngtcp2_tstamp now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (ngtcp2_tstamp)time.tv_sec * NGTCP2_SECONDS + (ngtcp2_tstamp)time.tv_nsec;
}

static int tell(void *argument, enum client_event event, int64_t stream, uint64_t code,
                const uint8_t *data, size_t length)
{
    const struct client *client = argument;
    client->options.tell(client->options.context, event, stream, code, data, length);
    return 0;
}

/* ---- Streams ---- */

static struct stream *find_stream(const struct client *client, int64_t id)
{
    struct stream *stream = client->streams;
    while (stream && stream->id != id)
        stream = stream->next;
    return stream;
}

static void remove_stream(struct client *client, int64_t id)
{
    struct stream **place = &client->streams;
    while (*place && (*place)->id != id)
        place = &(*place)->next;
    struct stream *stream = *place;
    if (!stream)
        return;
    *place = stream->next;
    for (struct piece *piece = stream->first, *next; piece; piece = next) {
        next = piece->next;
        free(piece);
    }
    free(stream);
}

int64_t client_open_stream(struct client *client, bool is_one_way)
{
    int64_t id;
    if ((is_one_way ? ngtcp2_conn_open_uni_stream : ngtcp2_conn_open_bidi_stream)(client->conn, &id,
                                                                                  NULL))
        return -1;
    struct stream **end = &client->streams;
    while (*end)
        end = &(*end)->next;
    *end = allocate(sizeof **end);
    (*end)->id = id;
    return id;
}

void client_send(struct client *client, int64_t stream, const uint8_t *data, size_t length,
                 bool is_last)
{
    struct stream *found = find_stream(client, stream);
    if (!found)
        return;
    struct piece *piece = allocate(sizeof *piece + length);
    piece->length = length;
    piece->is_last = is_last;
    if (length)
        memcpy(piece->bytes, data, length);
    *(found->last ? &found->last->next : &found->first) = piece;
    found->last = piece;
    if (!found->unsent)
        found->unsent = piece;
}

size_t client_unsent(const struct client *client, int64_t stream)
{
    const struct stream *found = find_stream(client, stream);
    size_t length = 0;
    for (const struct piece *piece = found ? found->unsent : NULL; piece; piece = piece->next)
        length += piece->length - piece->sent;
    return length;
}

void client_extend_window(struct client *client, int64_t stream, uint64_t length)
{
    ngtcp2_conn_extend_max_stream_offset(client->conn, stream, length);
}

void client_stop_sending(struct client *client, int64_t stream, uint64_t code)
{
    ngtcp2_conn_shutdown_stream_read(client->conn, 0, stream, code);
}

void client_reset_stream(struct client *client, int64_t stream, uint64_t code)
{
    ngtcp2_conn_shutdown_stream_write(client->conn, 0, stream, code);
}

bool client_update_keys(struct client *client)
{
    return ngtcp2_conn_initiate_key_update(client->conn, now()) == 0;
}

void client_send_to_tls(struct client *client, const uint8_t *data, size_t length)
{
    ngtcp2_conn_submit_crypto_data(client->conn, NGTCP2_ENCRYPTION_LEVEL_1RTT, data, length);
}

/* ---- Datagrams ---- */

bool client_read(struct client *client, const uint8_t *datagram, size_t length)
{
    if (client->has_ended)
        return false;
    int outcome = ngtcp2_conn_read_pkt(client->conn, &client->path, NULL, datagram, length, now());
    if (outcome == NGTCP2_ERR_DRAINING)
        tell(client, CLIENT_CLOSED, -1, ngtcp2_conn_get_ccerr(client->conn)->error_code, NULL, 0);
    client->has_ended = outcome != 0;
    return outcome == 0;
}

static ngtcp2_ssize write_piece(struct client *client, struct stream *stream, uint8_t *datagram,
                                ngtcp2_tstamp time)
{
    struct piece *piece = stream->unsent;
    ngtcp2_ssize taken;
    ngtcp2_ssize outcome = ngtcp2_conn_write_stream(
        client->conn, NULL, NULL, datagram, CLIENT_DATAGRAM, &taken,
        NGTCP2_WRITE_STREAM_FLAG_MORE | (piece->is_last ? NGTCP2_WRITE_STREAM_FLAG_FIN : 0),
        stream->id, piece->bytes + piece->sent, piece->length - piece->sent, time);
    if (outcome == NGTCP2_ERR_STREAM_SHUT_WR)
        stream->unsent = NULL;
    else if (taken >= 0 && (piece->sent += (size_t)taken) == piece->length)
        stream->unsent = piece->next;
    return outcome;
}

static ngtcp2_ssize write_packet(struct client *client, uint8_t *datagram, ngtcp2_tstamp time)
{
    for (struct stream *stream = client->streams; stream;) {
        if (!stream->unsent || !ngtcp2_conn_get_max_data_left(client->conn)) {
            stream = stream->next;
            continue;
        }
        ngtcp2_ssize outcome = write_piece(client, stream, datagram, time);
        if (outcome == NGTCP2_ERR_STREAM_DATA_BLOCKED)
            stream = stream->next;
        else if (outcome != NGTCP2_ERR_WRITE_MORE && outcome != NGTCP2_ERR_STREAM_SHUT_WR)
            return outcome;
    }
    return ngtcp2_conn_write_pkt(client->conn, NULL, NULL, datagram, CLIENT_DATAGRAM, time);
}

/* It never tells ngtcp2 when a packet left, and so is not paced. */
long client_write(struct client *client, uint8_t datagram[CLIENT_DATAGRAM])
{
    ngtcp2_tstamp time = now();
    if (!client->has_ended && ngtcp2_conn_get_expiry(client->conn) <= time)
        client->has_ended = ngtcp2_conn_handle_expiry(client->conn, time) != 0;
    long length = client->has_ended ? -1 : write_packet(client, datagram, time);
    client->has_ended = length < 0;
    return length;
}

long client_write_close(struct client *client, uint8_t datagram[CLIENT_DATAGRAM])
{
    ngtcp2_ccerr why;
    ngtcp2_ccerr_set_application_error(&why, 0x100, NULL, 0); /* H3_NO_ERROR */
    if (client->has_ended)
        return -1;
    client->has_ended = true;
    return ngtcp2_conn_write_connection_close(client->conn, NULL, NULL, datagram, CLIENT_DATAGRAM,
                                              &why, now());
}

long client_patience(struct client *client)
{
    ngtcp2_tstamp time = now();
    ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(client->conn);
    return expiry <= time ? 0 : (long)((expiry - time) / NGTCP2_MILLISECONDS + 1);
}

/* ---- Callbacks ---- */

static int on_data(ngtcp2_conn *conn, uint32_t flags, int64_t id, uint64_t offset,
                   const uint8_t *data, size_t length, void *client, void *unused)
{
    (void)offset, (void)unused;
    ngtcp2_conn_extend_max_offset(conn, length);
    return tell(client, flags & NGTCP2_STREAM_DATA_FLAG_FIN ? CLIENT_LAST_DATA : CLIENT_DATA, id, 0,
                data, length);
}

static int on_reset(ngtcp2_conn *conn, int64_t id, uint64_t size, uint64_t code, void *client,
                    void *unused)
{
    (void)conn, (void)size, (void)unused;
    return tell(client, CLIENT_STREAM_RESET, id, code, NULL, 0);
}

static int on_closed(ngtcp2_conn *conn, uint32_t flags, int64_t id, uint64_t code, void *client,
                     void *unused)
{
    (void)conn, (void)flags, (void)unused;
    remove_stream(client, id);
    return tell(client, CLIENT_STREAM_CLOSED, id, code, NULL, 0);
}

static int on_ready(ngtcp2_conn *conn, void *argument)
{
    (void)conn;
    struct client *client = argument;
    unsigned count = 0;
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(client->session, &count);
    for (unsigned i = 0; i < count; i++)
        tell(client, CLIENT_CERTIFICATE, -1, 0, chain[i].data, chain[i].size);
    return tell(client, CLIENT_READY, -1, gnutls_session_is_resumed(client->session) != 0, NULL, 0);
}

static int on_token(ngtcp2_conn *conn, const uint8_t *token, size_t length, void *client)
{
    (void)conn;
    return tell(client, CLIENT_TOKEN, -1, 0, token, length);
}

static int on_retry(ngtcp2_conn *conn, const ngtcp2_pkt_hd *header, void *client)
{
    tell(client, CLIENT_RETRY, -1, 0, NULL, 0);
    return ngtcp2_crypto_recv_retry_cb(conn, header, client);
}

static int on_stateless_reset(ngtcp2_conn *conn, const ngtcp2_pkt_stateless_reset *reset,
                              void *client)
{
    (void)conn, (void)reset;
    return tell(client, CLIENT_STATELESS_RESET, -1, 0, NULL, 0);
}

static int on_ticket(gnutls_session_t session, unsigned type, unsigned when, unsigned is_incoming,
                     const gnutls_datum_t *message)
{
    (void)type, (void)when, (void)is_incoming, (void)message;
    gnutls_datum_t ticket;
    if (gnutls_session_get_data2(session, &ticket) == 0) {
        tell(gnutls_session_get_ptr(session), CLIENT_TICKET, -1, 0, ticket.data, ticket.size);
        gnutls_free(ticket.data);
    }
    return 0;
}

static void fill_randomly(uint8_t *room, size_t size, const ngtcp2_rand_ctx *unused)
{
    (void)unused;
    require(gnutls_rnd(GNUTLS_RND_NONCE, room, size) == 0, "get random numbers");
}

static int on_new_id(ngtcp2_conn *conn, ngtcp2_cid *id, uint8_t *token, size_t length, void *client)
{
    (void)conn, (void)client;
    id->datalen = length;
    fill_randomly(id->data, length, NULL);
    fill_randomly(token, NGTCP2_STATELESS_RESET_TOKENLEN, NULL);
    return 0;
}

static const ngtcp2_callbacks callbacks = {
    .recv_stream_data = on_data,
    .stream_reset = on_reset,
    .stream_close = on_closed,
    .handshake_completed = on_ready,
    .recv_new_token = on_token,
    .recv_retry = on_retry,
    .recv_stateless_reset = on_stateless_reset,
    .client_initial = ngtcp2_crypto_client_initial_cb,
    .version_negotiation = ngtcp2_crypto_version_negotiation_cb,
    .recv_crypto_data = ngtcp2_crypto_recv_crypto_data_cb,
    .rand = fill_randomly,
    .hp_mask = ngtcp2_crypto_hp_mask_cb,
    .decrypt = ngtcp2_crypto_decrypt_cb,
    .encrypt = ngtcp2_crypto_encrypt_cb,
    .get_new_connection_id = on_new_id,
    .get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb,
    .update_key = ngtcp2_crypto_update_key_cb,
    .delete_crypto_cipher_ctx = ngtcp2_crypto_delete_crypto_cipher_ctx_cb,
    .delete_crypto_aead_ctx = ngtcp2_crypto_delete_crypto_aead_ctx_cb,
};

/* ---- Opening and closing ---- */

static ngtcp2_conn *give_conn(ngtcp2_crypto_conn_ref *reference)
{
    return ((struct client *)reference->user_data)->conn;
}

static void start_tls(struct client *client)
{
    const struct client_options *options = &client->options;
    char ciphers[256];
    snprintf(ciphers, sizeof ciphers,
             "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM:+CHACHA20-POLY1305:-GROUP-ALL:"
             "+GROUP-X25519:+GROUP-SECP256R1:%%DISABLE_TLS13_COMPAT_MODE%s",
             options->ciphers ? options->ciphers : "");
    require(gnutls_certificate_allocate_credentials(&client->credentials) == 0 &&
                gnutls_init(&client->session, GNUTLS_CLIENT) == 0 &&
                gnutls_priority_set_direct(client->session, ciphers, NULL) == 0 &&
                gnutls_credentials_set(client->session, GNUTLS_CRD_CERTIFICATE,
                                       client->credentials) == 0 &&
                ngtcp2_crypto_gnutls_configure_client_session(client->session) == 0,
            "set up TLS");
    gnutls_session_t session = client->session;
    gnutls_session_set_ptr(session, client);
    gnutls_handshake_set_hook_function(session, GNUTLS_HANDSHAKE_NEW_SESSION_TICKET,
                                       GNUTLS_HOOK_POST, on_ticket);
    if (options->name)
        gnutls_server_name_set(session, GNUTLS_NAME_DNS, options->name, strlen(options->name));
    if (options->protocol)
        gnutls_alpn_set_protocols(session,
                                  &(gnutls_datum_t){(unsigned char *)options->protocol,
                                                    (unsigned)strlen(options->protocol)},
                                  1, 0);
    if (options->ticket_length)
        gnutls_session_set_data(session, options->ticket, options->ticket_length);
    ngtcp2_conn_set_tls_native_handle(client->conn, session);
}

struct client *client_open(const struct client_options *options)
{
    struct client *client = allocate(sizeof *client);
    client->reference = (ngtcp2_crypto_conn_ref){give_conn, client};
    client->options = *options;
    client->address.sin_family = AF_INET;
    client->path.local = client->path.remote =
        (ngtcp2_addr){(struct sockaddr *)&client->address, sizeof client->address};
    ngtcp2_cid ids[2] = {{.datalen = 8}, {.datalen = 8}};
    fill_randomly(ids[0].data, ids[0].datalen, NULL);
    fill_randomly(ids[1].data, ids[1].datalen, NULL);
    ngtcp2_settings settings;
    ngtcp2_settings_default(&settings);
    settings.initial_ts = now();
    settings.token = options->token;
    settings.tokenlen = options->token_length;
    ngtcp2_transport_params parameters;
    ngtcp2_transport_params_default(&parameters);
    parameters.initial_max_streams_uni = options->one_way_streams;
    parameters.initial_max_stream_data_uni = 1 << 24;
    parameters.initial_max_stream_data_bidi_local = options->stream_window;
    parameters.initial_max_data = 1 << 30;
    parameters.max_udp_payload_size = 1472; /* as Chromium */
    parameters.max_idle_timeout = options->idle_ms * NGTCP2_MILLISECONDS;
    parameters.active_connection_id_limit = 8;
    require(ngtcp2_conn_client_new(&client->conn, &ids[0], &ids[1], &client->path,
                                   NGTCP2_PROTO_VER_V1, &callbacks, &settings, &parameters, NULL,
                                   client) == 0,
            "make a connection");
    if (options->ping_ms)
        ngtcp2_conn_set_keep_alive_timeout(client->conn, options->ping_ms * NGTCP2_MILLISECONDS);
    start_tls(client);
    return client;
}

void client_free(struct client *client)
{
    ngtcp2_conn_del(client->conn);
    gnutls_deinit(client->session);
    gnutls_certificate_free_credentials(client->credentials);
    while (client->streams)
        remove_stream(client, client->streams->id);
    free(client);
}
