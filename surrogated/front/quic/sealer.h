/*
 * Encrypts a connection's packets with OpenSSL, whose AES-GCM takes about half of GnuTLS's time
 * from version 3.5 on. GnuTLS has the same keys, and does whatever this does not.
 */
#pragma once

#include <ngtcp2/ngtcp2.h>
#include <openssl/evp.h>
#include <stdbool.h>

/* Zeroed, it does nothing. */
struct sealer {
    size_t key_length; /* 16 or 32 */
    unsigned generations;
    struct sealer_key {
        uint8_t bytes[32];
        EVP_CIPHER_CTX *context; /* from its first use */
    } keys[2];                   /* by key phase (RFC 9001, section 6) */
};

bool sealer_is_faster(void);

/* The connection's first key for sending, and each that follows it. */
void sealer_add_key(struct sealer *sealer, const uint8_t *key, size_t length);
void sealer_free(struct sealer *sealer);

/* ngtcp2 does not say whose packet it is, so this names the calling thread's sealer, or NULL. */
void sealer_use(struct sealer *sealer);

/* ngtcp2's callback. */
int sealer_encrypt(uint8_t *out, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *key,
                   const uint8_t *text, size_t length, const uint8_t *nonce, size_t nonce_length,
                   const uint8_t *header, size_t header_length);
