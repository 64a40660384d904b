/* Corrects the catalogue and the pins by what surrogates found at the origin when a push failed. */
#pragma once

#include "controller/core/fleet.h"

/*
 * Takes the "manifest" of a report, and that of the surrogate's report before. Each may be NULL.
 * Returns whether a pin has changed its size, and with that the manifests.
 */
bool feedback_apply(struct transaction *transaction, const json_t *progress, const json_t *earlier,
                    int64_t now);
