/* The fractional knapsack, in expected linear time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct placement_knapsack_item {
    double density; /* profit per byte */
    double size;    /* above 0 */
};

/* The best filling: all of each item denser than `density`, and `share` of each that equals it. */
struct placement_knapsack_cut {
    double density;
    double share;
};

/* Densities must be above 0. It reorders the items. If all fit, the cut's density is 0. */
struct placement_knapsack_cut placement_knapsack_solve(struct placement_knapsack_item *items,
                                                       size_t count, double capacity);
