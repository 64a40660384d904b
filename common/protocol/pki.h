/*
 * Keys, certificates and their fingerprints, as the controller, the surrogates and surrogatectl
 * all see them. Values are PEM text, which the caller frees. Only the controller issues.
 */
#pragma once

#include <openssl/x509.h>

#include "common/base/error.h"
#include "common/base/span.h"

/* Names that no public authority can certify (RFC 2606), and that hold at any address. */
#define PKI_CONTROLLER_NAME "controller.surrogate.invalid"
#define PKI_MEMBER_SUFFIX ".member.surrogate.invalid"

/* A token is this, the authority's fingerprint, a dot and a secret. */
#define PKI_TOKEN_PREFIX "sgt1."

/* For a token that names a retired authority. Only a trusted host may tell the new fingerprint. */
#define PKI_TOKEN_ADVICE                                                                       \
    "run 'surrogatectl ca show' on the controller's host, and put the fingerprint for tokens " \
    "between this token's two dots"

/* SHA-256, in hexadecimal. */
struct pki_digest {
    char text[65];
};

/* The first 128 bits of the SHA-256 of a SubjectPublicKeyInfo, which fit in a DNS label. */
struct pki_key_id {
    char text[33];
};

/* A P-256 key. NULL on failure. */
char *pki_make_key(struct error *error);

/* It never asks for a passphrase. The caller frees the key, which is NULL on failure. */
EVP_PKEY *pki_key_read(const char *text, struct error *error);

/* A certificate signing request. NULL on failure. */
char *pki_make_request(const char *key, const char *name, struct error *error);

struct pki_digest pki_digest_of(struct span bytes);

/*
 * The digest of the DER. False unless the text is exactly one PEM certificate, so that nothing can
 * ride along with it into a trust store.
 */
bool pki_fingerprint(struct span certificate, struct pki_digest *fingerprint);
bool pki_fingerprint_of(const X509 *certificate, struct pki_digest *fingerprint);
bool pki_key_id_of(const X509 *certificate, struct pki_key_id *id);

/* False if the token carries none. */
bool pki_token_fingerprint(const char *token, struct pki_digest *fingerprint);

/* What follows the fingerprint; all of a token that carries none. */
const char *pki_token_secret(const char *token);

/* NULL on failure. */
char *pki_certificate_text(const X509 *certificate);

/* The first certificate in the text, or NULL. */
X509 *pki_certificate_read(struct span text);

/* As wall time; 0 if it cannot be read. */
int64_t pki_instant(const ASN1_TIME *time);

/* How long before a certificate expires the status says so. */
#define PKI_EXPIRY_NOTICE (14 * DAY)

struct pki_identity {
    X509 *leaf;
    STACK_OF(X509) * chain; /* what follows the leaf; it may be empty */
    EVP_PKEY *key;
};

/*
 * The bundle may be in any order, and may hold the key too. The leaf is the certificate of the key,
 * and the chain is put in the order that TLS sends it in. It never asks for a passphrase, and no
 * message quotes the key. On failure the identity is left zeroed.
 */
bool pki_identity_read(struct pki_identity *identity, const char *bundle_pem, const char *key_pem,
                       struct error *error);

/* The same in two steps, to tell which text is at fault. Free the identity after a failure too. */
bool pki_identity_read_bundle(struct pki_identity *identity, const char *bundle_pem,
                              struct error *error);
bool pki_identity_read_key(struct pki_identity *identity, const char *key_pem, struct error *error);

/* The leaf and then the chain, with nothing else. NULL on failure. */
char *pki_identity_chain_text(const struct pki_identity *identity);
void pki_identity_free(struct pki_identity *identity);

/* The words for one of OpenSSL's errors. Unlike its own, they are never NULL. */
const char *pki_reason(unsigned long code);

/* Sets "WHAT: OpenSSL's reason", empties this thread's queue of errors, and yields false. */
bool pki_fail(struct error *error, const char *what);
