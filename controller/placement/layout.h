/* A placement under construction: who holds what, how far the nearest copy is, and what it costs.
 */
#pragma once

#include "controller/placement/model.h"

struct placement_layout {
    const struct placement_model *model;
    int64_t *room;    /* [j]: free bytes */
    int32_t *nearest; /* [k * surrogate_count + i]: the RTT to the nearest holder or the origin */
    uint32_t *copies; /* [k] */
    struct placement_replica *replicas;
    size_t replica_count;
    size_t replica_capacity;
    int percent_reported;
};

/* Starts with the pins. Call placement_layout_free whether or not it succeeds. */
bool placement_layout_start(struct placement_layout *layout, const struct placement_model *model,
                            struct error *error);
void placement_layout_free(struct placement_layout *layout);

/* j must lack k and have room for it. */
bool placement_layout_add(struct placement_layout *layout, size_t k, size_t j, struct error *error);

/* For searches that change their mind. These leave `replicas` behind until it is listed anew. */
void placement_layout_hold(struct placement_layout *layout, size_t k, size_t j);
void placement_layout_hold_what_fits(struct placement_layout *layout,
                                     const struct placement_holders *holders);
void placement_layout_drop(struct placement_layout *layout, size_t k, size_t j);
bool placement_layout_list(struct placement_layout *layout, struct error *error);

/* The RTT from i to k's nearest source other than i itself and `excluded`. */
int32_t placement_layout_fallback(const struct placement_layout *layout, size_t k, size_t i,
                                  size_t excluded);

/* Fills gains[j] with the fall in sum_i weights[i] d_ik that a copy at j would bring. */
void placement_layout_gains(const struct placement_layout *layout, size_t k, const double *weights,
                            double *gains);

/* Moves the replicas, and their cost, into `placement`. On failure that is unchanged. */
bool placement_layout_deliver(struct placement_layout *layout, struct placement *placement,
                              struct error *error);

/* The mean latency in microseconds: eq. 2 of the lat-cdn and il2p papers. */
bool placement_layout_cost(const struct placement_layout *layout, double *cost,
                           struct error *error);

/* Object k's row of `nearest`. */
static inline int32_t *placement_layout_nearest(const struct placement_layout *layout, size_t k)
{
    return &layout->nearest[k * layout->model->surrogate_count];
}

static inline bool placement_layout_holds(const struct placement_layout *layout, size_t k, size_t j)
{
    return placement_layout_nearest(layout, k)[j] == PLACEMENT_HELD;
}

/* Whether j lacks k and has room for it. */
static inline bool placement_layout_admits(const struct placement_layout *layout, size_t k,
                                           size_t j)
{
    return placement_model_size(layout->model, k) <= layout->room[j] &&
           !placement_layout_holds(layout, k, j);
}
