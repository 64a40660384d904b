/*
 * The copy has every nth object in order of size, so that it gets its due of the few large ones,
 * and an nth of the room. An error in the rents costs the bound only its square.
 */
#include "controller/placement/bound/miniature.h"

#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/bound/ascent.h"
#include "controller/placement/ranking.h"

enum {
    PAIRS = 50000,
    LEAST_OBJECTS = 1000,
    ROUNDS = 40
};

struct miniature {
    struct placement_problem problem;
    int64_t *capacity;
    struct placement_object *objects;
    struct placement_demand *demand;
    double weight; /* its part of the whole objective */
};

/* Its requests are the weights, which already allow for the objective and for smoothing. */
static void copy_object(struct miniature *miniature, const struct placement_model *model, size_t k,
                        double *weights)
{
    struct placement_problem *problem = &miniature->problem;
    uint32_t object = (uint32_t)problem->object_count++;
    miniature->objects[object] = model->problem->objects[k];
    placement_model_weights(model, k, weights);
    for (uint32_t i = 0; i < model->surrogate_count; i++) {
        miniature->demand[problem->demand_count++] =
            (struct placement_demand){object, i, weights[i]};
        miniature->weight += weights[i];
    }
}

static size_t rank_requested(const struct placement_model *model, struct placement_rank *ranks)
{
    size_t count = 0;
    for (uint32_t k = 0; k < model->object_count; k++)
        if (model->requests[k] > 0)
            ranks[count++] = (struct placement_rank){(double)placement_model_size(model, k), k};
    placement_rank_sort(ranks, count);
    return count;
}

static bool shrink(struct miniature *miniature, const struct placement_model *model,
                   const int64_t *room, struct error *error)
{
    size_t count = model->surrogate_count;
    size_t most = MAX(PAIRS / count, LEAST_OBJECTS);
    miniature->capacity = placement_allocate(count, 1, sizeof *miniature->capacity, error);
    miniature->objects = placement_allocate(most, 1, sizeof *miniature->objects, error);
    miniature->demand = placement_allocate(most, count, sizeof *miniature->demand, error);
    miniature->problem = (struct placement_problem){
        .surrogate_count = count,
        .capacity = miniature->capacity,
        .rtt = model->problem->rtt,
        .origin_count = model->problem->origin_count,
        .origin_rtt = model->problem->origin_rtt,
        .objects = miniature->objects,
        .demand = miniature->demand,
        .bandwidth = model->problem->bandwidth,
        .round_limit = ROUNDS,
        .cancelled = model->problem->cancelled,
    };
    struct placement_rank *ranks = placement_allocate(model->object_count, 1, sizeof *ranks, error);
    double *weights = placement_allocate(count, 1, sizeof *weights, error);
    bool shrunk =
        miniature->capacity && miniature->objects && miniature->demand && ranks && weights;
    if (shrunk) {
        size_t requested = rank_requested(model, ranks);
        size_t stride = requested / most + 1;
        for (size_t rank = stride / 2; rank < requested; rank += stride)
            copy_object(miniature, model, ranks[rank].object, weights);
        for (size_t j = 0; j < count; j++)
            miniature->capacity[j] = room[j] / (int64_t)stride;
    }
    free(ranks);
    free(weights);
    return shrunk;
}

static bool solve(const struct miniature *miniature, double *rents, struct error *error)
{
    struct placement_model model;
    struct placement_ascent ascent = {0};
    struct placement_layout layout = {0};
    bool solved =
        placement_model_build(&model, &miniature->problem, error) &&
        placement_ascent_start(&ascent, &model, false, error) &&
        placement_layout_start(&layout, &model, error) &&
        placement_ascent_seed(&ascent, &layout, error) &&
        placement_ascent_run(&ascent, placement_budget_start(&miniature->problem, 0), error);
    for (size_t j = 0; solved && j < model.surrogate_count; j++)
        rents[j] = ascent.relaxation.densities[j] * miniature->weight;
    placement_layout_free(&layout);
    placement_ascent_free(&ascent);
    placement_model_free(&model);
    return solved;
}

bool placement_miniature_rents(const struct placement_model *model, const int64_t *room,
                               double *rents, struct error *error)
{
    struct miniature miniature = {0};
    bool found = shrink(&miniature, model, room, error) && solve(&miniature, rents, error);
    free(miniature.capacity);
    free(miniature.objects);
    free(miniature.demand);
    return found;
}
