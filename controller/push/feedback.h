/* Corrects the catalogue and the pins by what surrogates found at the origin when a push failed. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/members/member_status.h"

/*
 * Takes the progress in a report, and that in the surrogate's report before.
 * Returns whether a pin has changed its size, and with that the manifests.
 */
bool feedback_apply(struct transaction *transaction, const struct push_progress *progress,
                    const struct push_progress *earlier, int64_t now);
