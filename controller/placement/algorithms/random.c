/*
 * Random, after Kangasharju et al., "Object replication strategies in content distribution
 * networks": draw an object and a surrogate until nothing fits. A pair that fails once fails for
 * good, so this is the same as trying all pairs in a random order, which also comes to an end.
 */
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/greedy.h"

/* One step of the SplitMix64 generator. */
static uint64_t scramble(uint64_t bits)
{
    bits += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static void random_score(const struct placement_candidate *candidate, double *scores)
{
    const struct placement_problem *problem = candidate->layout->model->problem;
    uint64_t stream = scramble(scramble(problem->seed) + candidate->object);
    for (size_t j = 0; j < problem->surrogate_count; j++)
        scores[j] = (double)(scramble(stream + j) >> 11);
}

static bool random_place(struct placement_layout *layout, struct placement *extras,
                         struct error *error)
{
    (void)extras;
    return placement_greedy(layout, (struct placement_rule){.score = random_score}, error);
}

const struct placement_algorithm placement_random = {
    .name = "random",
    .needs_demand = false,
    .place = random_place,
};
