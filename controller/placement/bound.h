/* A lower bound on the cost of every placement, by subgradient ascent on the relaxation. */
#pragma once

#include "controller/placement/model.h"

/* The usual budget. It counts steps of inner loops, not seconds, so a problem has one answer. */
#define PLACEMENT_BOUND_WORK UINT64_C(1500000000)

/*
 * `bound` is in microseconds. It is valid for any `work`, and tighter for more. One pass over all
 * pairs of a surrogate and an object is made however small the budget is.
 */
bool placement_ascend(const struct placement_model *model, uint64_t work, double *bound,
                      struct error *error);
