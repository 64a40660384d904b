#include "surrogated/peers/credentials.h"

#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

struct keyring {
    pthread_mutex_t lock;
    struct credentials *present;
};

struct keyring *keyring_create(void)
{
    struct keyring *keyring = memory_zeroed(1, sizeof *keyring);
    pthread_mutex_init(&keyring->lock, NULL);
    return keyring;
}

void keyring_free(struct keyring *keyring)
{
    credentials_release(keyring->present);
    pthread_mutex_destroy(&keyring->lock);
    free(keyring);
}

static int verify_by_wall_clock(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    X509_STORE_CTX_set_time(store, 0, clock_wall() / SECOND);
    return X509_verify_cert(store) == 1;
}

void credentials_use_wall_clock(SSL_CTX *context)
{
    SSL_CTX_set_cert_verify_callback(context, verify_by_wall_clock, NULL);
}

static int forgive_early_use(int is_valid, X509_STORE_CTX *store)
{
    if (is_valid || X509_STORE_CTX_get_error(store) != X509_V_ERR_CERT_NOT_YET_VALID)
        return is_valid;
    X509_STORE_CTX_set_error(store, X509_V_OK);
    return 1;
}

void credentials_use_fleet_clock(SSL_CTX *context)
{
    credentials_use_wall_clock(context);
    SSL_CTX_set_verify(context, SSL_CTX_get_verify_mode(context), forgive_early_use);
}

/* No session is resumed, so that each connection shows a certificate that is valid now. */
static bool configure(SSL_CTX *context, X509 *authority, const struct pki_identity *identity)
{
    if (!context)
        return false;
    /* Else the first handshake has OpenSSL write to the authority, while other threads read it. */
    X509_check_purpose(authority, -1, 0);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    credentials_use_fleet_clock(context);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    return SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
           SSL_CTX_set_num_tickets(context, 0) == 1 &&
           X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority) == 1 &&
           SSL_CTX_use_cert_and_key(context, identity->leaf, identity->key, NULL, 1) == 1;
}

static struct credentials *make_credentials(const char *authority, const char *certificate,
                                            const char *key, struct error *error)
{
    struct pki_identity identity;
    if (!pki_identity_read(&identity, certificate, key, error))
        return NULL;
    X509 *trusted = pki_certificate_read(span_of(authority));
    struct credentials *credentials = memory_zeroed(1, sizeof *credentials);
    credentials->server = SSL_CTX_new(TLS_server_method());
    credentials->client = SSL_CTX_new(TLS_client_method());
    if (!trusted || X509_verify(identity.leaf, X509_get0_pubkey(trusted)) != 1 ||
        !configure(credentials->server, trusted, &identity) ||
        !configure(credentials->client, trusted, &identity)) {
        pki_fail(error, "the certificate cannot be used with the fleet's authority");
        credentials_release(credentials);
        credentials = NULL;
    }
    X509_free(trusted);
    pki_identity_free(&identity);
    return credentials;
}

bool keyring_replace(struct keyring *keyring, const char *authority, const char *certificate,
                     const char *key, struct error *error)
{
    struct credentials *credentials = make_credentials(authority, certificate, key, error);
    if (!credentials)
        return false;
    pthread_mutex_lock(&keyring->lock);
    struct credentials *old = keyring->present;
    keyring->present = credentials;
    pthread_mutex_unlock(&keyring->lock);
    credentials_release(old);
    return true;
}

struct credentials *keyring_take(struct keyring *keyring)
{
    pthread_mutex_lock(&keyring->lock);
    struct credentials *credentials = keyring->present;
    if (credentials)
        references_add(&credentials->references);
    pthread_mutex_unlock(&keyring->lock);
    return credentials;
}

void credentials_release(struct credentials *credentials)
{
    if (!credentials || !references_drop(&credentials->references))
        return;
    SSL_CTX_free(credentials->server);
    SSL_CTX_free(credentials->client);
    free(credentials);
}
