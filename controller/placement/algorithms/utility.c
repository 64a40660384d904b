/*
 * After Pallis, "Improving content delivery by exploiting the utility of CDN servers": the pair
 * with the largest (2/pi) atan(uploaded / downloaded), eq. 4, goes first. A replica is downloaded
 * once, and uploaded for each request to which it is strictly the nearest copy. The size cancels,
 * and the arctangent keeps the order but saturates, so the score is that number of requests.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/greedy.h"

static void utility_score(const struct placement_candidate *candidate, double *scores)
{
    const struct placement_model *model = candidate->layout->model;
    const int32_t *nearest = placement_layout_nearest(candidate->layout, candidate->object);
    for (size_t j = 0; j < model->surrogate_count; j++)
        scores[j] = candidate->requests[j];
    for (size_t i = 0; i < model->surrogate_count; i++) {
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        for (; next->rtt < nearest[i]; next++)
            scores[next->surrogate] += candidate->requests[i];
    }
}

static bool utility_place(struct placement_layout *layout, struct placement *extras,
                          struct error *error)
{
    (void)extras;
    return placement_greedy(layout, (struct placement_rule){.score = utility_score}, error);
}

const struct placement_algorithm placement_utility = {
    .name = "utility",
    .needs_demand = true,
    .place = utility_place,
};
