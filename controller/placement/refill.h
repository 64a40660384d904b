/*
 * A local search. With the other surrogates fixed, what one should hold is a knapsack problem. So
 * each in turn is refilled by gain per byte, and keeps that if it is better. Pins stay.
 */
#pragma once

#include "controller/placement/budget.h"
#include "controller/placement/layout.h"

/* What is deducted from the gain of a copy of k at j. INFINITY rules the copy out. */
typedef double placement_charge(const void *context, size_t k, size_t j);

struct placement_search {
    placement_charge *charge; /* may be NULL */
    const void *context;
    const struct placement_budget
        *budget; /* once it is spent, no further sweep starts. May be NULL */
    bool is_one_sweep;
};

/* It never raises the cost plus the charges. The layout's list of replicas is left behind. */
bool placement_refill(struct placement_layout *layout, struct placement_search search,
                      struct error *error);
