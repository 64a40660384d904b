/* The placement for an interval: the present one, changed only where that is worth its bytes. */
#pragma once

#include "controller/placement/placement.h"

struct steady_terms {
    double min_gain;    /* the share of the cost that replacing replicas must save */
    int64_t bound_time; /* the budget of a search for the bound */

    /* The present placement's figures when it was made, if this algorithm made it. Else 0. */
    double cost_over_bound;
    double local_hit_ratio;
};

/* Like placement_run, but without a bound, and cost_ms is not that of the problem as given. */
bool steady_place(const char *algorithm, const struct placement_problem *problem,
                  struct steady_terms terms, struct placement *placement, struct error *error);
