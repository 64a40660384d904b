/* Brings many sites to what a document says, all or none. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

/*
 * For the API's request, whose definitions are not checked yet. Returns the list of changes.
 */
json_t *site_set_apply(struct fleet *fleet, const json_t *request, const struct caller *caller,
                       struct fault *fault);
