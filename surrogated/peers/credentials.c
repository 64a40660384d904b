#include "surrogated/peers/credentials.h"

#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/words.h"

struct keyring {
    pthread_mutex_t lock;
    struct credentials *present;
    struct words trusted; /* the fingerprints of its authorities */
    struct words dropped; /* and of those that it had earlier */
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
    words_free(&keyring->trusted);
    words_free(&keyring->dropped);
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

static bool has_dropped(struct keyring *keyring, const X509 *authority)
{
    struct pki_digest fingerprint;
    if (!pki_fingerprint_of(authority, &fingerprint))
        return true;
    pthread_mutex_lock(&keyring->lock);
    bool is_dropped = words_contain(&keyring->dropped, fingerprint.text) &&
                      !words_contain(&keyring->trusted, fingerprint.text);
    pthread_mutex_unlock(&keyring->lock);
    return is_dropped;
}

/* A long poll keeps the context that it began with, and connects again if its connection dies. */
static int verify_in_fleet(X509_STORE_CTX *store, void *keyring)
{
    if (!verify_by_wall_clock(store, NULL))
        return 0;
    STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(store);
    if (!has_dropped(keyring, sk_X509_value(chain, sk_X509_num(chain) - 1)))
        return 1;
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REVOKED);
    return 0;
}

void keyring_govern(struct keyring *keyring, SSL_CTX *context)
{
    SSL_CTX_set_cert_verify_callback(context, verify_in_fleet, keyring);
    SSL_CTX_set_verify(context, SSL_CTX_get_verify_mode(context), forgive_early_use);
}

bool credentials_trust(SSL_CTX *context, const char *authorities)
{
    struct pki_identity bundle;
    struct error ignored;
    bool added = pki_identity_read_bundle(&bundle, authorities, &ignored);
    for (int i = 0; added && i < sk_X509_num(bundle.chain); i++) {
        X509 *authority = sk_X509_value(bundle.chain, i);
        /* Else the first handshake has OpenSSL write to it, while other threads read it. */
        X509_check_purpose(authority, -1, 0);
        added = X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority) == 1;
    }
    pki_identity_free(&bundle);
    return added;
}

/* No session is resumed, so that each connection shows a certificate that is valid now. */
static bool configure(struct keyring *keyring, SSL_CTX *context, const char *authorities,
                      const struct pki_identity *identity)
{
    if (!context)
        return false;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    keyring_govern(keyring, context);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    return SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
           SSL_CTX_set_num_tickets(context, 0) == 1 && credentials_trust(context, authorities) &&
           SSL_CTX_use_cert_and_key(context, identity->leaf, identity->key, identity->chain, 1) ==
               1;
}

static struct credentials *make_credentials(struct keyring *keyring, const char *authorities,
                                            const char *chain, const char *key, struct error *error)
{
    struct pki_identity identity;
    if (!pki_identity_read(&identity, chain, key, error))
        return NULL;
    struct credentials *credentials = memory_zeroed(1, sizeof *credentials);
    credentials->server = SSL_CTX_new(TLS_server_method());
    credentials->client = SSL_CTX_new(TLS_client_method());
    if (!configure(keyring, credentials->server, authorities, &identity) ||
        !configure(keyring, credentials->client, authorities, &identity)) {
        pki_fail(error, "the certificate cannot be used with the fleet's authority");
        credentials_release(credentials);
        credentials = NULL;
    }
    pki_identity_free(&identity);
    return credentials;
}

static struct words list_fingerprints(const char *authorities)
{
    struct words fingerprints = {0};
    struct pki_identity bundle;
    struct pki_digest fingerprint;
    pki_identity_read_bundle(&bundle, authorities, &(struct error){0});
    for (int i = 0; i < sk_X509_num(bundle.chain); i++)
        if (pki_fingerprint_of(sk_X509_value(bundle.chain, i), &fingerprint))
            words_add(&fingerprints, fingerprint.text);
    pki_identity_free(&bundle);
    return fingerprints;
}

/* With the lock held. Takes over `trusted`. */
static void note_trusted(struct keyring *keyring, struct words trusted)
{
    for (size_t i = 0; i < keyring->trusted.count; i++)
        if (!words_contain(&trusted, keyring->trusted.items[i]))
            words_add(&keyring->dropped, keyring->trusted.items[i]);
    words_free(&keyring->trusted);
    keyring->trusted = trusted;
}

bool keyring_replace(struct keyring *keyring, const char *authorities, const char *chain,
                     const char *key, struct error *error)
{
    struct credentials *credentials = make_credentials(keyring, authorities, chain, key, error);
    if (!credentials)
        return false;
    struct words trusted = list_fingerprints(authorities);
    pthread_mutex_lock(&keyring->lock);
    note_trusted(keyring, trusted);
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
