#include "common/acme/jws.h"

#include <openssl/core_names.h>
#include <openssl/ecdsa.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include "common/base/memory.h"

enum {
    COORDINATE_SIZE = 32,
    LONGEST_SIGNATURE = 80 /* in DER */
};

static void translate(char *text, const char from[2], const char to[2])
{
    for (char *at = text; *at; at++)
        if (*at == from[0] || *at == from[1])
            *at = to[*at == from[1]];
}

char *base64url_encode(struct span bytes)
{
    char *text = memory_zeroed(bytes.length / 3 + 2, 4);
    EVP_EncodeBlock((unsigned char *)text, (const unsigned char *)bytes.data, (int)bytes.length);
    text[strcspn(text, "=")] = '\0';
    translate(text, "+/", "-_");
    return text;
}

bool base64url_decode(const char *text, struct buffer *bytes)
{
    size_t length = strcspn(text, "=");
    size_t padding = (4 - length % 4) % 4;
    if (!length || padding == 3 || text[length + strspn(text + length, "=")])
        return false;
    char *padded = memory_format("%.*s%.*s", (int)length, text, (int)padding, "==");
    translate(padded, "-_", "+/");
    unsigned char *decoded = memory_allocate(length + padding);
    int count = EVP_DecodeBlock(decoded, (unsigned char *)padded, (int)(length + padding));
    bool valid = count == (int)((length + padding) / 4 * 3);
    if (valid)
        buffer_append(bytes, decoded, (size_t)count - padding);
    free(decoded);
    free(padded);
    return valid;
}

char *base64url_digest(struct span bytes)
{
    unsigned char hash[SHA256_DIGEST_LENGTH] = {0};
    SHA256((const unsigned char *)bytes.data, bytes.length, hash);
    return base64url_encode((struct span){(char *)hash, sizeof hash});
}

static json_t *encode_bytes(const void *bytes, size_t length)
{
    char *text = base64url_encode((struct span){bytes, length});
    json_t *string = json_string(text);
    free(text);
    return string;
}

static json_t *encode_coordinate(const EVP_PKEY *key, const char *name)
{
    BIGNUM *number = NULL;
    unsigned char bytes[COORDINATE_SIZE];
    bool is_read = EVP_PKEY_get_bn_param(key, name, &number) &&
                   BN_bn2binpad(number, bytes, sizeof bytes) == sizeof bytes;
    BN_free(number);
    return is_read ? encode_bytes(bytes, sizeof bytes) : NULL;
}

/* Its members are in the order that the thumbprint needs. */
json_t *jws_public_key(const EVP_PKEY *key)
{
    return json_pack("{ss ss so so}", "crv", "P-256", "kty", "EC", "x",
                     encode_coordinate(key, OSSL_PKEY_PARAM_EC_PUB_X), "y",
                     encode_coordinate(key, OSSL_PKEY_PARAM_EC_PUB_Y));
}

char *jws_thumbprint(const EVP_PKEY *key)
{
    json_t *public = jws_public_key(key);
    char *text = json_dumps(public, JSON_COMPACT);
    char *thumbprint = text ? base64url_digest(span_of(text)) : NULL;
    free(text);
    json_decref(public);
    return thumbprint;
}

static char *encode_json(const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    char *encoded = base64url_encode(span_of(text ? text : ""));
    free(text);
    return encoded;
}

/* JWS wants the two numbers side by side, where OpenSSL gives DER. */
static json_t *sign_es256(void *key, struct span input)
{
    unsigned char der[LONGEST_SIGNATURE];
    size_t length = sizeof der;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_signed =
        context && EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
        EVP_DigestSign(context, der, &length, (const unsigned char *)input.data, input.length) == 1;
    EVP_MD_CTX_free(context);
    ECDSA_SIG *pair =
        is_signed ? d2i_ECDSA_SIG(NULL, &(const unsigned char *){der}, (long)length) : NULL;
    unsigned char raw[2][COORDINATE_SIZE];
    is_signed = pair && BN_bn2binpad(ECDSA_SIG_get0_r(pair), raw[0], COORDINATE_SIZE) > 0 &&
                BN_bn2binpad(ECDSA_SIG_get0_s(pair), raw[1], COORDINATE_SIZE) > 0;
    ECDSA_SIG_free(pair);
    return is_signed ? encode_bytes(raw, sizeof raw) : NULL;
}

static json_t *sign_hs256(void *key, struct span input)
{
    const struct buffer *secret = key;
    unsigned char mac[SHA256_DIGEST_LENGTH];
    return HMAC(EVP_sha256(), secret->data, (int)secret->length, (const unsigned char *)input.data,
                input.length, mac, NULL)
               ? encode_bytes(mac, sizeof mac)
               : NULL;
}

/* Takes over the header. */
static json_t *seal(json_t *header, const json_t *payload,
                    json_t *(*sign)(void *key, struct span input), void *key)
{
    if (!header)
        return NULL;
    char *protected = encode_json(header);
    char *content = encode_json(payload);
    char *input = memory_format("%s.%s", protected, content);
    json_t *message = json_pack("{ss ss so}", "protected", protected, "payload", content,
                                "signature", sign(key, span_of(input)));
    free(input);
    free(content);
    free(protected);
    json_decref(header);
    return message;
}

json_t *jws_sign(EVP_PKEY *key, const char *account, const char *nonce, const char *url,
                 const json_t *payload)
{
    return seal(json_pack("{ss ss* ss so}", "alg", "ES256", "nonce", nonce, "url", url,
                          account ? "kid" : "jwk",
                          account ? json_string(account) : jws_public_key(key)),
                payload, sign_es256, key);
}

json_t *jws_bind_account(const EVP_PKEY *key, const char *kid, const char *hmac_key,
                         const char *url)
{
    struct buffer secret = {0};
    json_t *public = jws_public_key(key);
    json_t *binding = public && base64url_decode(hmac_key, &secret)
                          ? seal(json_pack("{ss ss ss}", "alg", "HS256", "kid", kid, "url", url),
                                 public, sign_hs256, &secret)
                          : NULL;
    json_decref(public);
    buffer_free(&secret);
    return binding;
}
