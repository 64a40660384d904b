/*
 * A token has one form for each authority that the fleet has had: the same secret, after that
 * authority's fingerprint. The database has the digest of one of them, which stands for all.
 */
#pragma once

#include "controller/auth/authority.h"
#include "controller/core/fleet.h"

/* The digest that the token is stored under, or its own if it is not stored. */
struct pki_digest token_forms_digest(const struct authority *authority,
                                     struct transaction *transaction, const char *token);

/*
 * The same for what a caller has sent. It refuses a token in the form of a retired authority, since
 * its holder would go on sending it to whoever has that authority's key.
 */
bool token_forms_admit(struct fleet *fleet, struct span token, struct pki_digest *digest,
                       struct fault *fault);

/* The form that names the issuer, which the caller frees. NULL if it is that, or has no other. */
char *token_forms_update(const struct authority *authority, const char *token);
