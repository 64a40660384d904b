/* Asks a site's origins how large its objects are. */
#pragma once

#include "common/site.h"
#include "controller/fleet/fleet.h"

/*
 * Gives a "size" to each of `objects` that has none. It blocks, holding no lock, and stops at the
 * first object that no origin has.
 */
bool sizes_ask_origin(struct fleet *fleet, const struct site *site, json_t *objects,
                      struct fault *fault);
