/*
 * Whom a surrogate's identity trusts. The identity is the JSON of identity.json:
 *
 *   authority          the PEM of the authority that issued its certificate
 *   authorities        the PEMs of all that it trusts; if absent, only that one
 *   cross_certificate  the old authority's for the new one, while it trusts two
 *   former             the fingerprints of those that it has ceased to trust
 *   token              the digest of the secret of the join token that it last started with
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"

/* The trusted authorities as one PEM text, which the caller frees. */
char *identity_bundle(const json_t *identity);

/* Its certificate and what must follow it in a handshake, which the caller frees. */
char *identity_chain(const json_t *identity);

/* The "trust" of a join or a report, without "saved". */
json_t *identity_describe_trust(const json_t *identity);

/* Whether it trusts the authority with that fingerprint, or once did. */
bool identity_knows(const json_t *identity, const char *fingerprint);
bool identity_has_dropped(const json_t *identity, const char *fingerprint); /* only the latter */

/*
 * A copy with the "certificate" and the "trust" of the controller's reply, as far as it has them.
 * NULL if they do not fit together.
 */
json_t *identity_update(json_t *identity, const json_t *reply, struct error *error);
