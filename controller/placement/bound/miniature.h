/* What a byte of each surrogate's room is worth, estimated on a small copy of a large problem. */
#pragma once

#include "controller/placement/model.h"

/*
 * Fills rents[j] with about the least profit per byte that j's knapsack takes at the best prices.
 * `room` is what the pins leave.
 */
bool placement_miniature_rents(const struct placement_model *model, const int64_t *room,
                               double *rents, struct error *error);
