/*
 * TLS 1.3 for QUIC. It is GnuTLS's, since ngtcp2 has no helper for the OpenSSL of Debian 12 or 13.
 * The certificate is the one that a handshake over TCP would get. There is no 0-RTT.
 */
#include "surrogated/front/quic/endpoint.h"

#include <gnutls/crypto.h>
#include <ngtcp2/ngtcp2_crypto_gnutls.h>

#include "surrogated/front/quic/credential.h"
#include "surrogated/front/tls.h"
#include "surrogated/runtime/incidents.h"

#define HANDSHAKE_TAG TAG('h', 's', 'h', 'k')

#define CIPHERS                                                                               \
    "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM:+AES-256-GCM:+CHACHA20-POLY1305:" \
    "-GROUP-DH-ALL:%DISABLE_TLS13_COMPAT_MODE"

enum {
    SERVER_NAME_EXTENSION = 0,
    TICKET_LIFE = 2 * 3600 /* seconds, as OpenSSL's */
};

struct handshake {
    ngtcp2_crypto_conn_ref reference; /* The helper finds it as the session's pointer. */
    type_tag tag;
    struct quic_connection *quic;
    gnutls_session_t session;
    struct credential *credential;
    bool has_ticket_key;
    struct buffer name_extension; /* in lower case */
};

static struct handshake *handshake_of(gnutls_session_t session)
{
    return TAGGED(struct handshake, gnutls_session_get_ptr(session), HANDSHAKE_TAG);
}

static ngtcp2_conn *give_conn(ngtcp2_crypto_conn_ref *reference)
{
    return as_quic_connection(reference->user_data)->conn;
}

/* ---- The certificate ---- */

static bool client_takes(gnutls_session_t session, const struct credential *credential)
{
    gnutls_pk_algorithm_t kind = gnutls_privkey_get_pk_algorithm(credential->key, NULL);
    gnutls_sign_algorithm_t algorithm;
    for (size_t i = 0; gnutls_sign_algorithm_get_requested(session, i, &algorithm) == 0; i++)
        if (gnutls_sign_supports_pk_algorithm(algorithm, kind))
            return true;
    return false;
}

/* RSA signs slowest, so it is the last choice. */
static void consider(const struct pki_identity *identity, void *argument)
{
    struct handshake *handshake = TAGGED(struct handshake, argument, HANDSHAKE_TAG);
    if (handshake->credential && EVP_PKEY_is_a(identity->key, "RSA"))
        return;
    struct credential *credential = credential_take(identity);
    if (!credential)
        incident_count(INCIDENT_CERTIFICATE_REFUSAL);
    if (credential && client_takes(handshake->session, credential)) {
        credential_release(handshake->credential);
        handshake->credential = credential;
    } else {
        credential_release(credential);
    }
}

static int give_certificate(gnutls_session_t session, const gnutls_datum_t *authorities,
                            int authority_count, const gnutls_pk_algorithm_t *kinds, int kind_count,
                            gnutls_pcert_st **chain, unsigned *count, gnutls_privkey_t *key)
{
    (void)authorities, (void)authority_count, (void)kinds, (void)kind_count;
    struct handshake *handshake = handshake_of(session);
    char name[256];
    bool has_name =
        gnutls_server_name_get(session, name, &(size_t){sizeof name}, &(unsigned){0}, 0) == 0;
    SSL_CTX *context = handshake->quic->connection->owner->tls;
    if (context && !handshake->credential) /* It is asked again after a HelloRetryRequest. */
        tls_each_identity(context, has_name ? name : NULL, consider, handshake);
    if (!handshake->credential)
        return -1;
    *chain = handshake->credential->chain;
    *count = handshake->credential->count;
    *key = handshake->credential->key;
    return 0;
}

/* ---- Session tickets ---- */

static int note_extension(void *argument, unsigned type, const unsigned char *data, unsigned size)
{
    struct handshake *handshake = TAGGED(struct handshake, argument, HANDSHAKE_TAG);
    for (unsigned i = 0; type == SERVER_NAME_EXTENSION && i < size; i++)
        *buffer_extend(&handshake->name_extension, 1) = ascii_lower((char)data[i]);
    return 0;
}

/* A session must not resume under another name (RFC 6066, section 3), so each name has its key. */
static int choose_ticket_key(gnutls_session_t session, unsigned type, unsigned when,
                             unsigned is_incoming, const gnutls_datum_t *hello)
{
    (void)type, (void)when, (void)is_incoming;
    struct handshake *handshake = handshake_of(session);
    if (handshake->has_ticket_key)
        return 0;
    handshake->has_ticket_key = true;
    gnutls_ext_raw_parse(handshake, note_extension, hello, GNUTLS_EXT_RAW_FLAG_TLS_CLIENT_HELLO);
    const struct quic_keys *keys = &handshake->quic->socket->endpoint->keys;
    struct span name = buffer_span(&handshake->name_extension);
    unsigned char key[64];
    int outcome = gnutls_hmac_fast(GNUTLS_MAC_SHA512, keys->of_tickets, sizeof keys->of_tickets,
                                   name.data, name.length, key);
    return outcome != 0
               ? outcome
               : gnutls_session_ticket_enable_server(session, &(gnutls_datum_t){key, sizeof key});
}

/* ---- Keys ---- */

/* In place of the helper's own, which keeps the key for sending to itself. */
static int install_keys(gnutls_session_t session, gnutls_record_encryption_level_t tls_level,
                        const void *for_reading, const void *for_sending, size_t length)
{
    struct quic_connection *quic = handshake_of(session)->quic;
    ngtcp2_encryption_level level =
        ngtcp2_crypto_gnutls_from_gnutls_record_encryption_level(tls_level);
    uint8_t key[64];
    if ((for_reading && ngtcp2_crypto_derive_and_install_rx_key(quic->conn, NULL, NULL, NULL, level,
                                                                for_reading, length)) ||
        (for_sending && ngtcp2_crypto_derive_and_install_tx_key(quic->conn, key, NULL, NULL, level,
                                                                for_sending, length)))
        return -1;
    gnutls_cipher_algorithm_t cipher = gnutls_cipher_get(session);
    if (for_sending && level == NGTCP2_ENCRYPTION_LEVEL_1RTT && sealer_is_faster() &&
        (cipher == GNUTLS_CIPHER_AES_128_GCM || cipher == GNUTLS_CIPHER_AES_256_GCM))
        sealer_add_key(&quic->sealer, key, gnutls_cipher_get_key_size(cipher));
    return 0;
}

/* ---- Opening and closing ---- */

static bool prepare_endpoint(struct quic_endpoint *endpoint)
{
    if (!endpoint->credentials &&
        gnutls_certificate_allocate_credentials(&endpoint->credentials) == 0)
        gnutls_certificate_set_retrieve_function2(endpoint->credentials, give_certificate);
    if (!endpoint->ciphers)
        gnutls_priority_init(&endpoint->ciphers, CIPHERS, NULL);
    return endpoint->credentials && endpoint->ciphers;
}

bool quic_handshake_open(struct quic_connection *quic)
{
    struct quic_endpoint *endpoint = quic->socket->endpoint;
    gnutls_session_t session;
    if (!prepare_endpoint(endpoint) || gnutls_init(&session, GNUTLS_SERVER) != 0)
        return false;
    struct handshake *handshake = quic->handshake = memory_allocate(sizeof *handshake);
    *handshake = (struct handshake){{give_conn, quic}, HANDSHAKE_TAG, quic, .session = session};
    gnutls_session_set_ptr(session, handshake);
    gnutls_db_set_cache_expiration(session, TICKET_LIFE);
    gnutls_handshake_set_hook_function(session, GNUTLS_HANDSHAKE_CLIENT_HELLO, GNUTLS_HOOK_PRE,
                                       choose_ticket_key);
    ngtcp2_conn_set_tls_native_handle(quic->conn, session);
    if (ngtcp2_crypto_gnutls_configure_server_session(session) != 0)
        return false;
    gnutls_handshake_set_secret_function(session, install_keys);
    return gnutls_priority_set(session, endpoint->ciphers) == 0 &&
           gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, endpoint->credentials) == 0 &&
           gnutls_alpn_set_protocols(session, &(gnutls_datum_t){(unsigned char *)"h3", 2}, 1,
                                     GNUTLS_ALPN_MANDATORY) == 0;
}

/* GnuTLS lets a client pass that names no protocol at all. */
bool quic_handshake_chose_http3(const struct quic_connection *quic)
{
    return gnutls_alpn_get_selected_protocol(quic->handshake->session, &(gnutls_datum_t){0}) == 0;
}

void quic_handshake_close(struct quic_connection *quic)
{
    struct handshake *handshake = quic->handshake;
    if (!handshake)
        return;
    ngtcp2_conn_set_tls_native_handle(quic->conn, NULL);
    gnutls_deinit(handshake->session);
    credential_release(handshake->credential);
    buffer_free(&handshake->name_extension);
    tag_clear(&handshake->tag);
    free(handshake);
    quic->handshake = NULL;
}

void quic_handshakes_leave(struct quic_endpoint *endpoint)
{
    if (endpoint->credentials)
        gnutls_certificate_free_credentials(endpoint->credentials);
    if (endpoint->ciphers)
        gnutls_priority_deinit(endpoint->ciphers);
}
