/*
 * Greedy-Global, after Kangasharju et al., "Object replication strategies in content distribution
 * networks": the pair whose own clients lose most time, given all copies so far, goes first.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/greedy.h"

static void greedy_global_score(const struct placement_candidate *candidate, double *scores)
{
    const struct placement_model *model = candidate->layout->model;
    const int32_t *nearest = placement_layout_nearest(candidate->layout, candidate->object);
    double transfer = placement_model_transfer(model, candidate->object);
    for (size_t j = 0; j < model->surrogate_count; j++)
        scores[j] = candidate->requests[j] * (nearest[j] + transfer);
}

static bool greedy_global_place(struct placement_layout *layout, struct placement *extras,
                                struct error *error)
{
    (void)extras;
    return placement_greedy(layout, (struct placement_rule){.score = greedy_global_score}, error);
}

const struct placement_algorithm placement_greedy_global = {
    .name = "greedy-global",
    .needs_demand = true,
    .place = greedy_global_place,
};
