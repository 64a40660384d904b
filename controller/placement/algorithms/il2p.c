/*
 * il2p, after Pallis et al., "Replication based on objects load under a content distribution
 * network": the object with the largest product of load and latency goes first.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/algorithms/two_phase.h"

/* Eq. 3. Counts of requests stand in for the access rate: they give the same order. */
static double il2p_load(const struct placement_model *model, size_t k)
{
    return model->requests[k] * (double)placement_model_body(model, k);
}

static bool il2p_place(struct placement_layout *layout, struct placement *extras,
                       struct error *error)
{
    (void)extras;
    return placement_two_phase(layout, il2p_load, error);
}

const struct placement_algorithm placement_il2p = {
    .name = "il2p",
    .needs_demand = true,
    .place = il2p_place,
};
