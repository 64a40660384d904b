#include "surrogated/front/quic/credential.h"

#include <pthread.h>

#include "common/base/memory.h"

/* Each leaf has its credential in this slot. The lock guards the slots of all leaves. */
static int slot = -1;
static pthread_mutex_t slots_lock = PTHREAD_MUTEX_INITIALIZER;

void credential_release(struct credential *credential)
{
    if (!credential || !references_drop(&credential->references))
        return;
    for (unsigned i = 0; i < credential->count; i++)
        gnutls_pcert_deinit(&credential->chain[i]);
    gnutls_privkey_deinit(credential->key);
    free(credential);
}

/* OpenSSL calls this for every certificate of the process. */
static void on_leaf_freed(void *leaf, void *credential, CRYPTO_EX_DATA *data, int index,
                          long number, void *argument)
{
    (void)leaf, (void)data, (void)index, (void)number, (void)argument;
    credential_release(credential);
}

static bool add_certificate(struct credential *credential, const X509 *certificate)
{
    unsigned char *der = NULL;
    int length = i2d_X509(certificate, &der);
    bool is_added =
        length > 0 && gnutls_pcert_import_x509_raw(&credential->chain[credential->count],
                                                   &(gnutls_datum_t){der, (unsigned)length},
                                                   GNUTLS_X509_FMT_DER, 0) == 0;
    credential->count += is_added;
    OPENSSL_free(der);
    return is_added;
}

static bool add_key(struct credential *credential, const EVP_PKEY *key)
{
    PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(key);
    unsigned char *der = NULL;
    int length = info ? i2d_PKCS8_PRIV_KEY_INFO(info, &der) : 0;
    bool is_added =
        length > 0 && gnutls_privkey_init(&credential->key) == 0 &&
        gnutls_privkey_import_x509_raw(credential->key, &(gnutls_datum_t){der, (unsigned)length},
                                       GNUTLS_X509_FMT_DER, NULL, GNUTLS_PKCS_PLAIN) == 0;
    OPENSSL_clear_free(der, length > 0 ? (size_t)length : 0);
    PKCS8_PRIV_KEY_INFO_free(info);
    return is_added;
}

static struct credential *convert(const struct pki_identity *identity)
{
    int count = identity->chain ? sk_X509_num(identity->chain) : 0;
    struct credential *credential =
        memory_zeroed(1, sizeof *credential + (size_t)(count + 1) * sizeof *credential->chain);
    bool is_whole =
        add_key(credential, identity->key) && add_certificate(credential, identity->leaf);
    for (int i = 0; is_whole && i < count; i++)
        is_whole = add_certificate(credential, sk_X509_value(identity->chain, i));
    if (is_whole)
        return credential;
    credential_release(credential);
    return NULL;
}

struct credential *credential_take(const struct pki_identity *identity)
{
    pthread_mutex_lock(&slots_lock);
    if (slot < 0)
        slot = X509_get_ex_new_index(0, NULL, NULL, NULL, on_leaf_freed);
    struct credential *credential = X509_get_ex_data(identity->leaf, slot);
    bool is_kept = credential || ((credential = convert(identity)) &&
                                  X509_set_ex_data(identity->leaf, slot, credential) == 1);
    if (is_kept)
        references_add(&credential->references);
    pthread_mutex_unlock(&slots_lock);
    return credential;
}
