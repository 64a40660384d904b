/*
 * Hybrid, after Bakiras and Loukopoulos as the R-P paper sketches it: all space starts as LRU
 * cache, and the replica with the largest benefit is added for as long as it gains more than the
 * shrunken cache loses.
 *
 * Solving the cache model for every candidate would take a pass over all objects each time. So the
 * loss is taken to first order, and the model is solved again after each round, in which a
 * surrogate stops once it has given up more than a small part of its space.
 */
#include <stdlib.h>

#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/algorithms/lru_model.h"
#include "controller/placement/greedy.h"

/* A gain must exceed the loss by more than the error in solving the model. */
#define MARGIN (1 + 1e-6)

enum {
    PARTS = 16,
    MAX_ROUNDS = 2 * PARTS
};

struct hybrid {
    struct placement_lru *caches; /* [j] */
    int64_t *least_room;          /* [j] */
    double *misses;               /* [j]: scratch space */
};

/* Only misses gain from a replica. The cache no longer needs the bytes that k took up in it. */
static void hybrid_score(const struct placement_candidate *candidate, double *scores)
{
    const struct hybrid *hybrid = candidate->context;
    const struct placement_model *model = candidate->layout->model;
    int64_t size = placement_model_size(model, candidate->object);
    for (size_t i = 0; i < model->surrogate_count; i++) {
        hybrid->misses[i] = placement_lru_miss(&hybrid->caches[i], size, candidate->requests[i]);
        candidate->requests[i] *= hybrid->misses[i];
    }
    placement_layout_gains(candidate->layout, candidate->object, candidate->requests, scores);
    for (size_t j = 0; j < model->surrogate_count; j++) {
        double loss = hybrid->caches[j].price * (double)size * hybrid->misses[j];
        scores[j] = scores[j] > MARGIN * loss ? scores[j] - loss : PLACEMENT_REFUSED;
    }
}

static bool place_rounds(struct placement_layout *layout, struct hybrid *hybrid,
                         struct error *error)
{
    const struct placement_problem *problem = layout->model->problem;
    struct placement_rule rule = {hybrid_score, hybrid, hybrid->least_room};
    for (int round = 0; round < MAX_ROUNDS; round++) {
        for (size_t j = 0; j < problem->surrogate_count; j++) {
            int64_t total = placement_total_capacity(problem, j);
            hybrid->caches[j].bytes = total - (problem->capacity[j] - layout->room[j]);
            hybrid->least_room[j] = layout->room[j] - total / PARTS;
        }
        size_t before = layout->replica_count;
        if (!placement_lru_solve(layout, hybrid->caches, error) ||
            !placement_greedy(layout, rule, error))
            return false;
        if (layout->replica_count == before)
            break;
    }
    return true;
}

static bool hybrid_place(struct placement_layout *layout, struct placement *extras,
                         struct error *error)
{
    (void)extras;
    size_t count = layout->model->surrogate_count;
    struct hybrid hybrid = {
        .caches = placement_allocate(count, 1, sizeof *hybrid.caches, error),
        .least_room = placement_allocate(count, 1, sizeof *hybrid.least_room, error),
        .misses = placement_allocate(count, 1, sizeof *hybrid.misses, error),
    };
    bool placed =
        hybrid.caches && hybrid.least_room && hybrid.misses && place_rounds(layout, &hybrid, error);
    free(hybrid.caches);
    free(hybrid.least_room);
    free(hybrid.misses);
    return placed;
}

const struct placement_algorithm placement_hybrid = {
    .name = "hybrid",
    .needs_demand = true,
    .chooses_share = true,
    .place = hybrid_place,
};
