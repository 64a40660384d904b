/*
 * Popularity, after Kangasharju et al., "Object replication strategies in content distribution
 * networks": each surrogate takes what its own clients ask for most.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/greedy.h"

static void popularity_score(const struct placement_candidate *candidate, double *scores)
{
    for (size_t j = 0; j < candidate->layout->model->surrogate_count; j++)
        scores[j] = candidate->requests[j];
}

static bool popularity_place(struct placement_layout *layout, struct placement *extras,
                             struct error *error)
{
    (void)extras;
    return placement_greedy(layout, (struct placement_rule){.score = popularity_score}, error);
}

const struct placement_algorithm placement_popularity = {
    .name = "popularity",
    .needs_demand = true,
    .place = popularity_place,
};
