/* A certificate with its chain and its key, as GnuTLS takes them. Any thread may use one. */
#pragma once

#include <gnutls/abstract.h>

#include "common/protocol/pki.h"
#include "surrogated/runtime/references.h"

struct credential {
    struct references references;
    gnutls_privkey_t key;
    unsigned count;
    gnutls_pcert_st chain[]; /* from the leaf on */
};

/*
 * The first call for a leaf converts it, and the result lasts as long as that leaf or a caller has
 * it. NULL if GnuTLS refuses it.
 */
struct credential *credential_take(const struct pki_identity *identity);

/* It takes NULL too. */
void credential_release(struct credential *credential);
