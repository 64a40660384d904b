/* Follows the push of the applied placement, by what the surrogates acknowledge. */
#pragma once

#include "controller/fleet/roster.h"

/* In a write: makes a placement that is pushing active, if no surrogate is still awaited. */
void rollout_settle(struct fleet *fleet, struct transaction *transaction);

/* The "push" of the applied placement, as the API shows it. */
json_t *rollout_progress(struct fleet *fleet, struct transaction *transaction);

/* Whether the member has acknowledged an object that its manifest of that version lists. */
bool rollout_confirms(const struct member *member, const char *version, const char *site,
                      const char *path);
