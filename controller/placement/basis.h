/*
 * What a layout was last judged on, kept so that a later problem can be told from it: has anything
 * changed, or is this another sample of the same traffic? The test looks at no layout, so a layout
 * that was fitted to the noise of one sample cannot bias it.
 */
#pragma once

#include "controller/placement/placement.h"

struct placement_cell {
    uint64_t key;
    double requests;
};

struct placement_tally {
    struct placement_cell *cells; /* by rising key, each key once */
    size_t count;
    double requests; /* of all cells */
};

/* A change too thin to show in single pairs may show in their sums. */
enum placement_grain {
    PLACEMENT_PER_PAIR,
    PLACEMENT_PER_OBJECT,
    PLACEMENT_PER_SURROGATE,
    PLACEMENT_GRAINS
};

struct placement_basis {
    uint64_t frame; /* a hash of what is exact: capacities, pins, objective, number of origins */
    double bandwidth;
    int64_t *rtts; /* to peers and to origins */
    size_t rtt_count;
    struct placement_tally observed[PLACEMENT_GRAINS]; /* the problem's demand: a sample */
    struct placement_tally listed;                     /* its spread requests: not a sample */
};

/*
 * keys[k] is a hash of object k's name, by which it is known when its index is another. Surrogates
 * and origins must keep their order. On failure there is nothing to free.
 */
bool placement_basis_take(struct placement_basis *basis, const struct placement_problem *problem,
                          const uint64_t *keys, struct error *error);
void placement_basis_free(struct placement_basis *basis);

/* An observed share of the requests that is within `tolerance` of its old value is unchanged. */
bool placement_basis_differs(const struct placement_basis *then, const struct placement_basis *now,
                             double tolerance);
