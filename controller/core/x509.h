/* Builds and judges X.509 certificates. It keeps no state. */
#pragma once

#include "common/base/words.h"
#include "common/protocol/pki.h"

enum x509_purpose {
    X509_FOR_AUTHORITY,
    X509_FOR_CONTROLLER,
    X509_FOR_MEMBER,
    X509_FOR_SUCCESSOR /* a cross-certificate */
};

struct x509_order {
    enum x509_purpose purpose;
    const char *common_name;
    const struct words *names; /* hosts and addresses; NULL for none */
    EVP_PKEY *key;
    int64_t expires;
};

/* In PEM, which the caller frees; NULL on failure. Without an `issuer` the key signs for itself. */
char *x509_issue(const struct x509_order *order, const struct pki_identity *issuer,
                 struct error *error);

/* The key of a signing request that it has signed, which the caller frees; NULL on failure. */
EVP_PKEY *x509_requested_key(const char *request, struct error *error);

/* As pki_key_id_of gives it for a certificate of that key. */
bool x509_key_id(EVP_PKEY *key, struct pki_key_id *id, struct error *error);

/* Fails for what TLS libraries refuse at their usual level of security. */
bool x509_check_key(const EVP_PKEY *key, struct error *error);
bool x509_check_strength(X509 *certificate, struct error *error);

/* An IP address, or a host name that may start with "*.". */
bool x509_check_name(const char *name, struct error *error);

/* Of a PEM text's first certificate. It skips the key, which takes OpenSSL nearly all the time. */
bool x509_read_validity(const char *pem, int64_t *starts, int64_t *expires);
