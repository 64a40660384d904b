/*
 * The loop that lat-cdn and il2p share. Phase 1 finds for each object the surrogate, among those
 * that lack it and have room, where a copy leaves the least latency summed over all surrogates.
 * Phase 2 places the object for which that latency, times a factor, is the largest. This repeats
 * until nothing fits. Ties go to the lowest index.
 */
#pragma once

#include "controller/placement/layout.h"

/* Object k's factor: not negative, and the same on every call. */
typedef double placement_factor(const struct placement_model *model, size_t k);

bool placement_two_phase(struct placement_layout *layout, placement_factor *factor,
                         struct error *error);
