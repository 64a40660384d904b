/*
 * The test of Kangasharju et al., "Object replication strategies in content distribution networks",
 * eq. 5 to 7. Alone, A and B each hold the K most popular objects. Together they both hold the top
 * L and split the next 2 (K - L). Popularity is the fleet's, since the paper has one for both.
 */
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "controller/placement/model.h"
#include "controller/placement/ranking.h"

/* K. Where there are bytes to spare, no more objects than exist. */
static size_t slots_of(const struct placement_model *model, const struct placement_pair *pair,
                       double all_bytes)
{
    const int64_t *capacity = model->problem->capacity;
    double bytes = (double)MIN(capacity[pair->first], capacity[pair->second]);
    if (bytes >= all_bytes)
        return model->object_count;
    return (size_t)(bytes * (double)model->object_count / all_bytes);
}

/*
 * Each step lowers L by one. That gives up one copy of the object ranked L + 1 for one of the
 * object ranked 2K - L, and both then cost half their requests the way between A and B.
 */
static void test_pair(const struct placement_model *model, const struct placement_rank *ranks,
                      struct placement_pair *pair)
{
    size_t count = model->surrogate_count;
    size_t a = pair->first;
    size_t b = pair->second;
    size_t slots = pair->slots;
    double between = (model->rtt[a * count + b] + model->rtt[b * count + a]) / 2.0;
    double gain = 0;
    double best = 0;
    pair->shared = slots;
    for (size_t step = 1; step <= slots && slots + step <= model->object_count; step++) {
        const struct placement_rank *halved = &ranks[slots - step];
        const struct placement_rank *added = &ranks[slots + step - 1];
        double to_origin = placement_model_origin_rtt(model, a, added->object) +
                           placement_model_origin_rtt(model, b, added->object);
        gain += (added->key * to_origin - (added->key + halved->key) * between) / 2;
        if (gain > best) {
            best = gain;
            pair->shared = slots - step;
        }
    }
    pair->gain_ms = best > 0 ? best / model->total_requests / MILLISECOND : 0;
}

static bool test_pairs(const struct placement_model *model, struct placement_rank *ranks,
                       struct placement_pair *pairs, struct error *error)
{
    double all_bytes = 0;
    for (uint32_t k = 0; k < model->object_count; k++) {
        ranks[k] = (struct placement_rank){model->requests[k], k};
        all_bytes += (double)placement_model_size(model, k);
    }
    placement_rank_sort(ranks, model->object_count);
    for (uint32_t a = 0; a < model->surrogate_count; a++) {
        for (uint32_t b = a + 1; b < model->surrogate_count; b++, pairs++) {
            if (!placement_model_proceed(model, error))
                return false;
            *pairs = (struct placement_pair){.first = a, .second = b};
            pairs->slots = slots_of(model, pairs, all_bytes);
            test_pair(model, ranks, pairs);
        }
    }
    return true;
}

bool placement_cooperation(const struct placement_problem *problem, struct placement_pair **pairs,
                           size_t *pair_count, struct error *error)
{
    struct placement_model model;
    struct placement_rank *ranks = NULL;
    struct placement_pair *results = NULL;
    size_t count = problem->surrogate_count * (problem->surrogate_count - 1) / 2;
    if (placement_model_build(&model, problem, error)) {
        ranks = placement_allocate(problem->object_count, 1, sizeof *ranks, error);
        results = placement_allocate(count, 1, sizeof *results, error);
    }
    bool tested = ranks && results && test_pairs(&model, ranks, results, error);
    if (!tested)
        free(results);
    *pairs = tested ? results : NULL;
    *pair_count = tested ? count : 0;
    free(ranks);
    placement_model_free(&model);
    return tested;
}
