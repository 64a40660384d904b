/*
 * The loop that most algorithms share: place the pair with the highest score among those that fit,
 * and repeat. Ties go to the lowest object, and then to the lowest surrogate.
 */
#pragma once

#include "controller/placement/layout.h"

/* A score for a pair that is not wanted even if there is room. */
#define PLACEMENT_REFUSED (-1.0)

struct placement_candidate {
    const struct placement_layout *layout;
    size_t object;
    double *requests; /* [i]: for this object. The scorer may overwrite them */
    const void *context;
};

/*
 * Fills scores[j], which counts only where j lacks the object and has room. The scores may depend
 * on the object's own copies, and on nothing else that changes during the loop.
 */
typedef void placement_scorer(const struct placement_candidate *candidate, double *scores);

struct placement_rule {
    placement_scorer *score;
    const void *context;
    const int64_t *least_room; /* [j]: with less room it takes nothing more. May be NULL */
};

bool placement_greedy(struct placement_layout *layout, struct placement_rule rule,
                      struct error *error);

/* The loop by the fall in cost for each byte. */
bool placement_greedy_by_gain(struct placement_layout *layout, struct error *error);
