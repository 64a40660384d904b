/*
 * A checked problem, arranged for the algorithms. Throughout this folder, as in the papers, i is
 * the surrogate that is asked, j one that holds a copy, and k an object. Times are microseconds.
 */
#pragma once

#include "controller/placement/placement.h"

struct placement_model {
    const struct placement_problem *problem;
    size_t surrogate_count;
    size_t object_count;
    int32_t *rtt; /* [i * surrogate_count + j], with 0 on the diagonal */

    double *requests; /* [k]: at all surrogates together */
    double *spread;   /* [k]: the part of those that comes evenly from all */
    double total_requests;

    /* The problem's demand by object: k has the entries from demand_start[k] to the next start. */
    struct placement_demand *demand;
    size_t *demand_start;
};

/* Call placement_model_free whether or not it succeeds. */
bool placement_model_build(struct placement_model *model, const struct placement_problem *problem,
                           struct error *error);
void placement_model_free(struct placement_model *model);

/* Fills weights[i] with w_ik, the share of all requests that ask i for k. */
void placement_model_weights(const struct placement_model *model, size_t k, double *weights);

/* False, with a message, once the run is cancelled. Every long loop asks. */
bool placement_model_proceed(const struct placement_model *model, struct error *error);

/* A zeroed table of rows x columns cells, never of size 0. NULL, with a message, on failure. */
void *placement_allocate(size_t rows, size_t columns, size_t cell_size, struct error *error);

/* s_k / B */
static inline double placement_model_transfer(const struct placement_model *model, size_t k)
{
    return (double)model->problem->objects[k].size * 8e6 / model->problem->bandwidth;
}

static inline int32_t placement_model_origin_rtt(const struct placement_model *model, size_t i,
                                                 size_t k)
{
    const struct placement_problem *problem = model->problem;
    return (int32_t)problem->origin_rtt[i * problem->origin_count + problem->objects[k].origin];
}
