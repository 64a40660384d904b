/* The fleet's certificate authority. Once open it never changes, so any thread may use it. */
#pragma once

#include "common/base/words.h"
#include "common/protocol/pki.h"
#include "controller/db/db.h"

struct authority {
    struct pki_identity identity;
    char *certificate; /* PEM */
    struct pki_digest fingerprint;
};

/*
 * Reads it from the database, or makes it there, and writes ca.pem into the folder. Call
 * authority_free either way.
 */
bool authority_open(struct authority *authority, struct db *db, const char *folder,
                    struct error *error);
void authority_free(struct authority *authority);

/* These take and give PEM. The caller frees the certificate, which is NULL on failure. */
char *authority_certify_controller(const struct authority *authority, const char *key,
                                   const struct words *names, struct error *error);
char *authority_certify_member(const struct authority *authority, const char *name, EVP_PKEY *key,
                               int64_t expires, struct error *error);
