/* What the API shows of a computed placement: its figures, and what they compare with. */
#pragma once

#include "controller/db/placements.h"
#include "controller/placer/snapshot.h"

/*
 * It searches for the bound for about `bound_time`, and for a comparison runs every other algorithm
 * on the snapshot. The caller owns the result, which is NULL on failure.
 */
json_t *summary_make(const struct placement_job *job, const struct snapshot *snapshot,
                     const struct placement *placement, int64_t bound_time, struct error *error);
