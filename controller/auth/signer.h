/* One certificate authority: its key and its certificate. Once read, any thread may use it. */
#pragma once

#include "common/base/words.h"
#include "common/protocol/pki.h"

/* A zeroed one is none. */
struct signer {
    struct pki_identity identity;
    char *certificate; /* PEM, as is the key */
    char *key;
    struct pki_digest fingerprint;
};

/* On failure these two leave it zeroed. `predecessor` may be NULL. */
bool signer_create(struct signer *signer, const struct signer *predecessor, struct error *error);
bool signer_read(struct signer *signer, const char *certificate, const char *key,
                 struct error *error);
void signer_free(struct signer *signer);

int64_t signer_expiry(const struct signer *signer);
bool signer_has_issued(const struct signer *signer, const char *certificate);

/* These take and give PEM. The caller frees the certificate, which is NULL on failure. */
char *signer_certify_controller(const struct signer *signer, const char *key,
                                const struct words *names, struct error *error);
char *signer_certify_member(const struct signer *signer, const char *name, EVP_PKEY *key,
                            int64_t expires, struct error *error);

/* The cross-certificate, with which whoever trusts `signer` accepts what `successor` issues. */
char *signer_certify_successor(const struct signer *signer, const struct signer *successor,
                               struct error *error);
