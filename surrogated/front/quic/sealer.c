#include "surrogated/front/quic/sealer.h"

#include <assert.h>
#include <ngtcp2/ngtcp2_crypto.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <string.h>

enum {
    LONG_HEADER_BIT = 0x80,
    KEY_PHASE_BIT = 0x04,
    TAG_LENGTH = 16
};

static _Thread_local struct sealer *in_use;

bool sealer_is_faster(void)
{
    return OpenSSL_version_num() >= 0x30500000;
}

static void forget(struct sealer_key *key)
{
    EVP_CIPHER_CTX_free(key->context);
    key->context = NULL;
    OPENSSL_cleanse(key->bytes, sizeof key->bytes);
}

/* ngtcp2 derives a key from the one in use, so the key before that is no longer needed. */
void sealer_add_key(struct sealer *sealer, const uint8_t *key, size_t length)
{
    assert(length == 16 || length == 32);
    struct sealer_key *slot = &sealer->keys[sealer->generations++ % 2];
    forget(slot);
    memcpy(slot->bytes, key, length);
    sealer->key_length = length;
}

void sealer_free(struct sealer *sealer)
{
    forget(&sealer->keys[0]);
    forget(&sealer->keys[1]);
}

void sealer_use(struct sealer *sealer)
{
    in_use = sealer && sealer->key_length ? sealer : NULL;
}

static EVP_CIPHER_CTX *context_for(uint8_t first_byte)
{
    if (!in_use || first_byte & LONG_HEADER_BIT)
        return NULL;
    struct sealer_key *key = &in_use->keys[first_byte & KEY_PHASE_BIT ? 1 : 0];
    if (key->context)
        return key->context;
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    const EVP_CIPHER *cipher = in_use->key_length == 16 ? EVP_aes_128_gcm() : EVP_aes_256_gcm();
    if (context && EVP_EncryptInit_ex2(context, cipher, key->bytes, NULL, NULL) == 1)
        return key->context = context;
    EVP_CIPHER_CTX_free(context);
    ERR_clear_error();
    return NULL;
}

int sealer_encrypt(uint8_t *out, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *key,
                   const uint8_t *text, size_t length, const uint8_t *nonce, size_t nonce_length,
                   const uint8_t *header, size_t header_length)
{
    EVP_CIPHER_CTX *context = context_for(header[0]);
    if (!context)
        return ngtcp2_crypto_encrypt_cb(out, aead, key, text, length, nonce, nonce_length, header,
                                        header_length);
    OSSL_PARAM tag[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, out + length, TAG_LENGTH),
        OSSL_PARAM_END};
    int written;
    bool is_sealed = EVP_EncryptInit_ex2(context, NULL, NULL, nonce, NULL) == 1 &&
                     EVP_EncryptUpdate(context, NULL, &written, header, (int)header_length) == 1 &&
                     EVP_EncryptUpdate(context, out, &written, text, (int)length) == 1 &&
                     EVP_EncryptFinal_ex(context, out + length, &written) == 1 &&
                     EVP_CIPHER_CTX_get_params(context, tag) == 1;
    return is_sealed ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}
