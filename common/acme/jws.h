/*
 * The JSON Web Signatures of ACME (RFC 7515, and RFC 8555 section 6.2), with a P-256 account key.
 * The caller owns what is returned, which is NULL if OpenSSL fails.
 */
#pragma once

#include <jansson.h>
#include <openssl/evp.h>

#include "common/base/buffer.h"

/* Without padding. It never fails. */
char *base64url_encode(struct span bytes);

/* Also takes padding, and the alphabet of plain base64. False if it gives no bytes. */
bool base64url_decode(const char *text, struct buffer *bytes);

/* The SHA-256 of the bytes, in base64url. It never fails. */
char *base64url_digest(struct span bytes);

json_t *jws_public_key(const EVP_PKEY *key);

/* RFC 7638. */
char *jws_thumbprint(const EVP_PKEY *key);

/* Without an account's URL it carries the key itself. A NULL payload makes a POST-as-GET. Only the
 * inner message of a key change has no nonce. */
json_t *jws_sign(EVP_PKEY *key, const char *account, const char *nonce, const char *url,
                 const json_t *payload);

/* The "externalAccountBinding" of a new account (RFC 8555 section 7.3.4). */
json_t *jws_bind_account(const EVP_PKEY *key, const char *kid, const char *hmac_key,
                         const char *url);
