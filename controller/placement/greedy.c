/*
 * The heap holds each object under its best pair. When that surrogate fills up, the object's true
 * key can only fall, so it is enough to notice when the object reaches the top.
 */
#include "controller/placement/greedy.h"

#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/heap.h"

struct engine {
    struct placement_layout *layout;
    struct placement_rule rule;
    struct placement_heap heap;
    uint32_t *best;   /* [k] */
    double *requests; /* [i] */
    double *scores;   /* [j] */
};

static bool is_open(const struct engine *engine, size_t k, size_t j)
{
    const int64_t *least_room = engine->rule.least_room;
    return placement_layout_admits(engine->layout, k, j) &&
           (!least_room || engine->layout->room[j] >= least_room[j]);
}

/* Scoring is the dear part, and at the end most objects fit nowhere. */
static double best_score(struct engine *engine, uint32_t k)
{
    const struct placement_model *model = engine->layout->model;
    uint32_t j = 0;
    while (j < model->surrogate_count && !is_open(engine, k, j))
        j++;
    if (j == model->surrogate_count)
        return PLACEMENT_REFUSED;
    struct placement_candidate candidate = {engine->layout, k, engine->requests,
                                            engine->rule.context};
    placement_model_requests(model, k, engine->requests);
    engine->rule.score(&candidate, engine->scores);
    double best = PLACEMENT_REFUSED;
    for (; j < model->surrogate_count; j++) {
        if (engine->scores[j] > best && is_open(engine, k, j)) {
            best = engine->scores[j];
            engine->best[k] = j;
        }
    }
    return best;
}

static void rank_object(struct engine *engine, uint32_t k)
{
    double score = best_score(engine, k);
    if (score >= 0)
        placement_heap_set(&engine->heap, k, score);
    else
        placement_heap_remove(&engine->heap, k);
}

static bool place_all(struct engine *engine, struct error *error)
{
    const struct placement_model *model = engine->layout->model;
    for (uint32_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        rank_object(engine, k);
    }
    while (engine->heap.count) {
        uint32_t k = engine->heap.entries[0].item;
        uint32_t j = engine->best[k];
        if (is_open(engine, k, j) && !placement_layout_add(engine->layout, k, j, error))
            return false;
        if (!placement_model_proceed(model, error))
            return false;
        rank_object(engine, k);
    }
    return true;
}

bool placement_greedy(struct placement_layout *layout, struct placement_rule rule,
                      struct error *error)
{
    const struct placement_model *model = layout->model;
    struct engine engine = {
        .layout = layout,
        .rule = rule,
        .best = placement_allocate(model->object_count, 1, sizeof *engine.best, error),
        .requests = placement_allocate(model->surrogate_count, 1, sizeof *engine.requests, error),
        .scores = placement_allocate(model->surrogate_count, 1, sizeof *engine.scores, error),
    };
    bool placed = engine.best && engine.requests && engine.scores &&
                  placement_heap_start(&engine.heap, model->object_count, error) &&
                  place_all(&engine, error);
    placement_heap_free(&engine.heap);
    free(engine.best);
    free(engine.requests);
    free(engine.scores);
    return placed;
}

static void gain_per_byte(const struct placement_candidate *candidate, double *scores)
{
    const struct placement_model *model = candidate->layout->model;
    size_t k = candidate->object;
    int64_t size = placement_model_size(model, k);
    double scale = placement_model_worth(model, k) / (double)MAX(size, 1);
    placement_layout_gains(candidate->layout, k, candidate->requests, scores);
    for (size_t j = 0; j < model->surrogate_count; j++)
        scores[j] = scores[j] * scale > 0 ? scores[j] * scale : PLACEMENT_REFUSED;
}

bool placement_greedy_by_gain(struct placement_layout *layout, struct error *error)
{
    return placement_greedy(layout, (struct placement_rule){.score = gain_per_byte}, error);
}
