/* Gathers what a placement is computed from. Only the placer's thread calls it. */
#pragma once

#include "controller/db/placements.h"
#include "controller/placer/snapshot.h"

/*
 * Fills a zeroed snapshot, after waiting, within bounds, for what is missing and may yet come: the
 * latest demand, surrogates, RTTs and sizes. The caller frees it even on failure.
 */
bool gather_snapshot(struct fleet *fleet, const struct placement_job *job,
                     struct snapshot *snapshot, struct error *error);
