/* A placement under construction: who holds what, how far the nearest copy is, and what it costs.
 */
#pragma once

#include "controller/placement/model.h"

/* In `nearest`, for a surrogate with its own copy. An RTT of 0 still pays for the transfer. */
enum {
    PLACEMENT_HELD = -1
};

struct placement_layout {
    const struct placement_model *model;
    int64_t *room;    /* [j]: free bytes */
    int32_t *nearest; /* [k * surrogate_count + i]: the RTT to the nearest holder or the origin */
    uint32_t *copies; /* [k] */
    struct placement_replica *replicas;
    size_t replica_count;
    size_t replica_capacity;
};

/* Starts with no replica. Call placement_layout_free whether or not it succeeds. */
bool placement_layout_start(struct placement_layout *layout, const struct placement_model *model,
                            struct error *error);
void placement_layout_free(struct placement_layout *layout);

/* j must lack k and have room for it. */
bool placement_layout_add(struct placement_layout *layout, size_t k, size_t j, struct error *error);

/* The mean latency in microseconds: eq. 2 of the lat-cdn and il2p papers. */
bool placement_layout_cost(const struct placement_layout *layout, double *cost,
                           struct error *error);

/* Object k's row of `nearest`. */
static inline int32_t *placement_layout_nearest(const struct placement_layout *layout, size_t k)
{
    return &layout->nearest[k * layout->model->surrogate_count];
}
