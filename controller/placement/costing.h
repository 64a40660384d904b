/*
 * A problem under the fleet's one cost: each trip to an origin pays its toll, and the demand is
 * what the observed requests lead to expect.
 */
#pragma once

#include "controller/placement/model.h"

struct placement_costing {
    struct placement_problem problem;
    struct placement_model model;
    struct placement_holders
        requested; /* the pairs that a cache may hold: those with observed demand */
    struct placement_holders current;
};

/* The struct must not move. Call placement_costing_free whether or not it succeeds. */
bool placement_costing_start(struct placement_costing *costing,
                             const struct placement_problem *problem, struct error *error);
void placement_costing_free(struct placement_costing *costing);
