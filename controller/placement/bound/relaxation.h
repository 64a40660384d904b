/*
 * The Lagrangian relaxation of the placement problem. It drops the rule that each request is
 * served from exactly one place, and instead offers a price theta_ik to every copy that could
 * serve it. With c_ijk the latency to i from a copy at j, each surrogate then faces a knapsack of
 * its own, and for any prices from 0 to the origin's latency no placement costs less than
 *
 *     sum_ik w_ik theta_ik - sum_j knapsack_j,  profit_jk = sum_i w_ik max(0, theta_ik - c_ijk).
 *
 * A pin counts as one more origin, and its bytes are taken off the knapsack.
 */
#pragma once

#include "controller/placement/bound/knapsack.h"
#include "controller/placement/model.h"

struct placement_relaxation {
    const struct placement_model *model;
    int64_t *room; /* [j]: what the pins leave */

    /* [k * surrogate_count + i]: theta_ik - s_k/B, the RTT within which a copy earns something. */
    float *reaches;
    float *shares;     /* [j * object_count + k]: y_jk, how much of k the knapsack of j took */
    double *densities; /* [j]: the least profit per byte that it took */

    /* Of the object that was selected last. */
    double *weights;   /* [i]: w_ik, or 0 where k is pinned */
    int32_t *ceilings; /* [i]: the RTT to the origin or the nearest pin, which limits the reach */

    /* Scratch space. */
    double *row;                           /* [j] */
    struct placement_knapsack_item *items; /* [k] */
};

/* The caller sets `reaches`. Call placement_relaxation_free whether or not it succeeds. */
bool placement_relaxation_start(struct placement_relaxation *relaxation,
                                const struct placement_model *model, struct error *error);
void placement_relaxation_free(struct placement_relaxation *relaxation);

/* Sets `weights` and `ceilings`, and returns k's row of `reaches`. */
float *placement_relaxation_select(struct placement_relaxation *relaxation, size_t k);

/*
 * The least useful reach for i and the selected object. Below it only i's own copy earns anything,
 * and never more than is offered, so a lower one never gives a higher bound.
 */
static inline int32_t placement_relaxation_floor(const struct placement_relaxation *relaxation,
                                                 size_t i)
{
    int32_t peer_rtt = placement_model_neighbours(relaxation->model, i)->rtt;
    return peer_rtt < relaxation->ceilings[i] ? peer_rtt : relaxation->ceilings[i];
}

/* Gives the bound at the present prices, and sets `shares`. It fails only when cancelled. */
bool placement_relaxation_solve(struct placement_relaxation *relaxation, double *bound,
                                struct error *error);

/*
 * After solving and selecting k, fills slopes[i] with the subgradient for theta_ik, divided by
 * w_ik: 1 less the shares of all copies that cost less than theta_ik. It is 0 where w_ik is.
 */
void placement_relaxation_slopes(struct placement_relaxation *relaxation, size_t k, double *slopes);
