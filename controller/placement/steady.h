/*
 * The placement for an interval: the present one, changed only where that is worth its bytes.
 * Replicas are replaced only during a review, which a change opens and which ends by itself.
 * Pure: the time and the memory of earlier intervals are passed in.
 */
#pragma once

#include "controller/placement/basis.h"

/* A review lasts this many half-lives, by when an eighth of the demand is from before it. */
enum {
    STEADY_REVIEW_HALF_LIVES = 3
};

struct steady_terms {
    double min_gain;      /* the share of the cost that replacing replicas must save */
    int64_t bound_time;   /* the budget of a search for the bound */
    int64_t now;          /* by a steady clock */
    int64_t half_life;    /* of the observed demand */
    const uint64_t *keys; /* [object]: a hash of its name */

    /* The present placement's figures when it was made, if this algorithm made it. Else 0. */
    double cost_over_bound;
    double local_hit_ratio;
};

/* What one interval leaves for the next. It starts as zero. */
struct steady_memory {
    enum {
        STEADY_NEW,
        STEADY_REVIEWING,
        STEADY_RESTING
    } phase;
    int64_t review_start;
    struct placement_basis basis; /* while resting: the problem at the last review's end */

    /* The inputs that only `auto` reviews for. */
    double origin_weight;
    uint64_t listed; /* the sum of the listed objects' keys */
};

/* Like placement_run, but without a bound, and cost_ms is not that of the problem as given. */
bool steady_place(const char *algorithm, const struct placement_problem *problem,
                  struct steady_terms terms, struct steady_memory *memory,
                  struct placement *placement, struct error *error);

/* Frees the memory, and so opens a review. For when the layout is not steady_place's last one. */
void steady_forget(struct steady_memory *memory);
