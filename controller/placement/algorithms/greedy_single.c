/*
 * Greedy-Single, after Kangasharju et al., "Object replication strategies in content distribution
 * networks": each surrogate takes what costs its own clients most when only the origins serve.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/greedy.h"

static void greedy_single_score(const struct placement_candidate *candidate, double *scores)
{
    const struct placement_model *model = candidate->layout->model;
    size_t k = candidate->object;
    double transfer = placement_model_transfer(model, k);
    for (size_t j = 0; j < model->surrogate_count; j++)
        scores[j] = candidate->requests[j] * (placement_model_origin_rtt(model, j, k) + transfer);
}

static bool greedy_single_place(struct placement_layout *layout, struct placement *extras,
                                struct error *error)
{
    (void)extras;
    return placement_greedy(layout, (struct placement_rule){.score = greedy_single_score}, error);
}

const struct placement_algorithm placement_greedy_single = {
    .name = "greedy-single",
    .needs_demand = true,
    .place = greedy_single_place,
};
