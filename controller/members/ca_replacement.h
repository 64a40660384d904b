/* Takes the fleet through the stages of replacing its authority, and says how far it has got. */
#pragma once

#include "controller/members/roster.h"

/* Each replies as GET /ca does. */
json_t *ca_replacement_show(struct fleet *fleet, struct fault *fault);
json_t *ca_replacement_begin(struct fleet *fleet, struct fault *fault);
json_t *ca_replacement_retire(struct fleet *fleet, bool is_forced, struct fault *fault);

/* The same reply, within the caller's transaction. */
json_t *ca_replacement_describe(struct fleet *fleet, struct transaction *transaction,
                                const struct roster *roster);

/* Makes ca.pem and the token files match the authority. The upkeep retries after a failure. */
void ca_replacement_write_files(struct fleet *fleet);

/* For the upkeep: lets the new authority issue, once that is safe. */
bool ca_replacement_advance(struct fleet *fleet, struct error *error);
