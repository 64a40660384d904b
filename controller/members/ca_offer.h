/*
 * What a surrogate gets of the fleet's authority, given the "trust" of its report or its join. That
 * is NULL for a released surrogate, which knows only the authority that it joined under.
 */
#pragma once

#include <jansson.h>

#include "controller/auth/authority.h"

/* Who is to issue its certificate. */
const struct signer *ca_offer_issuer(const struct authority *authority, const json_t *trust);

/* The reply's "trust", or NULL if the surrogate needs none. */
json_t *ca_offer_trust(const struct authority *authority, const json_t *trust);

/* The part of a report's "trust" that its status keeps. */
json_t *ca_offer_extract(const json_t *trust);
