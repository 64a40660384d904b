/* Brings many sites to what a document says, all or none. */
#pragma once

#include "controller/core/fleet.h"

/*
 * For the API's request, whose definitions are not checked yet. `token` is the name of the one that
 * asks. Returns the list of changes.
 */
json_t *site_set_apply(struct fleet *fleet, const json_t *request, const char *token,
                       struct fault *fault);
