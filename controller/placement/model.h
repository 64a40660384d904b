/*
 * A checked problem, arranged for the algorithms. Throughout this folder, as in the papers, i is
 * the surrogate that is asked, j one that holds a copy, and k an object. Times are microseconds.
 */
#pragma once

#include "common/cost/cost.h"
#include "controller/placement/check.h"
#include "controller/placement/holders.h"

/* In place of the RTT to the nearest copy. An RTT of 0 would still pay for the transfer. */
enum {
    PLACEMENT_HELD = -1
};

struct placement_neighbour {
    int32_t rtt;
    uint32_t surrogate;
};

struct placement_model {
    const struct placement_problem *problem;
    size_t surrogate_count;
    size_t object_count;
    int32_t *rtt; /* [i * surrogate_count + j], with 0 on the diagonal */

    /* [i * surrogate_count + rank]: the others, nearest first, then one that is out of reach. */
    struct placement_neighbour *neighbours;

    double *requests; /* [k]: at all surrogates together */
    double *spread;   /* [k]: the part of those that comes evenly from all */
    double *traffic;  /* [i]: its share of all requests */
    double total_requests;
    double total_bytes; /* requests times sizes */

    /* The problem's demand by object: k has the entries from demand_start[k] to the next start. */
    struct placement_demand *demand;
    size_t *demand_start;

    struct placement_holders pins;

    /* Only a costing has these. */
    struct toll toll;
    int32_t *tolls; /* [k]: added to the RTT to its origin */
    double *pooled; /* [k]: requests that are spread like all traffic */
};

/* Checks the problem, too. Call placement_model_free whether or not it succeeds. */
bool placement_model_build(struct placement_model *model, const struct placement_problem *problem,
                           struct error *error);
void placement_model_free(struct placement_model *model);

/* Fills room[j] with the bytes that the pins leave. It fails if they do not fit. */
bool placement_model_room(const struct placement_model *model, int64_t *room, struct error *error);

/* Fills requests[i] with those for k at i. Counts keep exact the ties that shares would blur. */
void placement_model_requests(const struct placement_model *model, size_t k, double *requests);

/* What one request for k weighs in the objective. */
double placement_model_worth(const struct placement_model *model, size_t k);

/* Fills weights[i] with w_ik, the share of the objective that asks i for k. */
void placement_model_weights(const struct placement_model *model, size_t k, double *weights);

/* Fills nearest[i] with the RTT to k's origin or nearest pin, or with PLACEMENT_HELD. */
void placement_model_sources(const struct placement_model *model, size_t k, int32_t *nearest);

/* Brings such a row up to date for a copy at j. */
void placement_model_add_source(const struct placement_model *model, size_t j, int32_t *nearest);

/* False, with a message, once the run is cancelled. Every long loop asks. */
bool placement_model_proceed(const struct placement_model *model, struct error *error);

void placement_model_report(const struct placement_model *model, const char *stage, double done);

/* Listed without a count of requests, as before a launch. */
static inline bool placement_is_announced(const struct placement_problem *problem, size_t k)
{
    return problem->objects[k].is_kept_fresh &&
           !(problem->spread_requests && problem->spread_requests[k] > 0);
}

static inline int64_t placement_total_capacity(const struct placement_problem *problem, size_t j)
{
    return problem->total_capacity ? problem->total_capacity[j] : problem->capacity[j];
}

static inline int64_t placement_model_size(const struct placement_model *model, size_t k)
{
    return model->problem->objects[k].size;
}

/* s_k: what a request or a push transfers. */
static inline int64_t placement_model_body(const struct placement_model *model, size_t k)
{
    return placement_model_size(model, k) - model->problem->objects[k].overhead;
}

/* s_k / B */
static inline double placement_model_transfer(const struct placement_model *model, size_t k)
{
    return (double)placement_model_body(model, k) * 8e6 / model->problem->bandwidth;
}

static inline int32_t placement_model_origin_rtt(const struct placement_model *model, size_t i,
                                                 size_t k)
{
    const struct placement_problem *problem = model->problem;
    return (int32_t)problem->origin_rtt[i * problem->origin_count + problem->objects[k].origin] +
           (model->tolls ? model->tolls[k] : 0);
}

static inline const struct placement_neighbour *
placement_model_neighbours(const struct placement_model *model, size_t i)
{
    return &model->neighbours[i * model->surrogate_count];
}
