/* Asks a site's origins how large its objects are. */
#pragma once

#include "common/site/site.h"
#include "controller/core/fleet.h"

/*
 * Gives a "size" and a "head_size" to each of `objects` that has no size. It blocks, holding no
 * lock, and stops at the first object that no origin has.
 */
bool sizes_ask_origin(struct fleet *fleet, const struct site *site, json_t *objects,
                      struct fault *fault);

/*
 * The same, in the order of `objects` and until the steady clock reaches `deadline`. An object
 * whose size no origin tells gets a "failure" with the cause, and the others are still asked for.
 */
void sizes_try_origin(struct fleet *fleet, const struct site *site, json_t *objects,
                      int64_t deadline);
