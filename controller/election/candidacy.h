/* Who this controller is to the others that share its database. */
#pragma once

#include "controller/db/leader.h"

/* The caller has claimed the folder. The first call gives that an id. On failure nothing is held.
 */
bool candidacy_read(struct candidate *candidate, const char *state_dir, const char *url,
                    struct error *error);
void candidacy_free(struct candidate *candidate);
