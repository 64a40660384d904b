/*
 * Our reading of SRC, which the reward/penalty paper only sketches. A surrogate's static share is
 * the similarity between what pure replication and what pure caching would hold there. il2p is the
 * replication, and LRU the caching, as in that paper.
 */
#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/algorithms/lru_model.h"

struct overlap {
    double both; /* bytes */
    double either;
};

/* An object counts for the cache by the chance that it is there. */
static bool measure(const struct placement_layout *replicated, const struct placement_lru *caches,
                    struct overlap *overlaps, struct error *error)
{
    const struct placement_model *model = replicated->model;
    double *requests = placement_allocate(model->surrogate_count, 1, sizeof *requests, error);
    size_t k = 0;
    for (; requests && k < model->object_count && placement_model_proceed(model, error); k++) {
        int64_t size = placement_model_size(model, k);
        placement_model_requests(model, k, requests);
        for (size_t j = 0; j < model->surrogate_count; j++) {
            double cached = (double)size * (1 - placement_lru_miss(&caches[j], size, requests[j]));
            bool is_replica = placement_layout_holds(replicated, k, j);
            overlaps[j].both += is_replica ? cached : 0;
            overlaps[j].either += is_replica ? (double)size : cached;
        }
    }
    free(requests);
    return requests && k == model->object_count;
}

/* Each of the two pure schemes has the whole capacity, and no pins. */
static bool compare_schemes(struct placement_problem problem, struct overlap *overlaps,
                            struct error *error)
{
    problem.capacity = problem.total_capacity ? problem.total_capacity : problem.capacity;
    problem.pin_count = 0;
    struct placement_lru *caches =
        placement_allocate(problem.surrogate_count, 1, sizeof *caches, error);
    for (size_t j = 0; caches && j < problem.surrogate_count; j++)
        caches[j].bytes = problem.capacity[j];
    struct placement_model model;
    struct placement_layout layout = {0};
    bool compared = placement_model_build(&model, &problem, error) && caches &&
                    placement_layout_start(&layout, &model, error) &&
                    placement_lru_solve(&layout, caches, error) &&
                    placement_il2p.place(&layout, NULL, error) &&
                    measure(&layout, caches, overlaps, error);
    placement_layout_free(&layout);
    placement_model_free(&model);
    free(caches);
    return compared;
}

static bool src_place(struct placement_layout *layout, struct placement *extras,
                      struct error *error)
{
    const struct placement_problem *problem = layout->model->problem;
    size_t count = problem->surrogate_count;
    struct overlap *overlaps = placement_allocate(count, 1, sizeof *overlaps, error);
    bool placed = overlaps && compare_schemes(*problem, overlaps, error);
    for (size_t j = 0; placed && j < count; j++) {
        double similarity = overlaps[j].either > 0 ? overlaps[j].both / overlaps[j].either : 0;
        double wanted = similarity * (double)placement_total_capacity(problem, j);
        if (wanted < (double)problem->capacity[j])
            layout->room[j] = MAX(0, layout->room[j] - (problem->capacity[j] - (int64_t)wanted));
    }
    free(overlaps);
    return placed && placement_il2p.place(layout, extras, error);
}

const struct placement_algorithm placement_src = {
    .name = "src",
    .needs_demand = true,
    .chooses_share = true,
    .place = src_place,
};
