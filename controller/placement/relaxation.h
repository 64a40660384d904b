/*
 * The Lagrangian relaxation of the placement problem. It drops the rule that each request is
 * served from exactly one place, and instead offers a price theta_ik to every copy that could
 * serve it. With c_ijk the latency to i from a copy at j, each surrogate then faces a knapsack of
 * its own, and for any prices from 0 to the origin's latency no placement costs less than
 *
 *     sum_ik w_ik theta_ik - sum_j knapsack_j,  profit_jk = sum_i w_ik max(0, theta_ik - c_ijk).
 */
#pragma once

#include "controller/placement/knapsack.h"
#include "controller/placement/model.h"

struct placement_neighbour {
    int32_t rtt;
    uint32_t surrogate;
};

struct placement_relaxation {
    const struct placement_model *model;
    float *prices; /* [k * surrogate_count + i]: theta_ik, for the caller to set */
    float *shares; /* [j * object_count + k]: y_jk, how much of k the knapsack of j took */

    /* [i * surrogate_count + rank]: the others, nearest first, then one that is out of reach. */
    struct placement_neighbour *neighbours;

    /* Scratch space. */
    double *weights;                       /* [i] */
    double *row;                           /* [j] */
    struct placement_knapsack_item *items; /* [k] */
};

/* Call placement_relaxation_free whether or not it succeeds. */
bool placement_relaxation_start(struct placement_relaxation *relaxation,
                                const struct placement_model *model, struct error *error);
void placement_relaxation_free(struct placement_relaxation *relaxation);

/* Gives the bound at the present prices, and sets `shares`. It fails only when cancelled. */
bool placement_relaxation_solve(struct placement_relaxation *relaxation, double *bound,
                                struct error *error);

/*
 * After solving, fills slopes[i] with the subgradient for theta_ik, divided by w_ik:
 * 1 less the shares of all copies that cost less than theta_ik. It is 0 where w_ik is.
 */
void placement_relaxation_slopes(struct placement_relaxation *relaxation, size_t k, double *slopes);
