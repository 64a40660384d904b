/*
 * The papers run both phases over all objects for each replica. Here an object's phase 1 is
 * repeated only when its result can change: when the object got a copy, and when its best
 * surrogate no longer has room for it. The second raises its key. A heap that checks keys only as
 * they reach the top would therefore choose wrongly, and such objects are sought out at once.
 */
#include "controller/placement/algorithms/two_phase.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "controller/placement/heap.h"

#define NO_SURROGATE UINT32_MAX

enum {
    SCAN_SPEEDUP = 8 /* of reading objects in order over reading them at random, roughly */
};

struct sized_object {
    int64_t size;
    uint32_t object;
};

struct engine {
    struct placement_layout *layout;
    const struct placement_model *model;
    placement_factor *factor;
    struct placement_heap heap; /* the objects that still fit somewhere */
    uint32_t *best;             /* [k]: the result of phase 1 */

    /*
     * [k * surrogate_count + j]: the sum over i of the RTT to k's nearest copy, were k added at j.
     * Objects without a copy share their origin's row of first_sums, which stays in the CPU cache.
     */
    int64_t *sums;
    int64_t *first_sums;

    /* By holder: the row of the last object whose first copy went there, and its origin plus 1. */
    int64_t *second_sums;
    size_t *second_origins;

    struct sized_object *by_size; /* the largest first */
    size_t *outgrown;             /* [j]: how many of by_size are known not to fit */
};

static int64_t *sums_of(const struct engine *engine, size_t k)
{
    size_t count = engine->model->surrogate_count;
    if (engine->layout->copies[k] == 0)
        return &engine->first_sums[engine->model->problem->objects[k].origin * count];
    return &engine->sums[k * count];
}

/* Both papers print the room test the wrong way round in their pseudo-code. */
static uint32_t best_surrogate(const struct engine *engine, size_t k)
{
    const int32_t *nearest = placement_layout_nearest(engine->layout, k);
    const int64_t *sums = sums_of(engine, k);
    const int64_t *room = engine->layout->room;
    int64_t size = engine->model->problem->objects[k].size;
    bool has_copy = engine->layout->copies[k] > 0;
    uint32_t best = NO_SURROGATE;
    int64_t least = INT64_MAX;
    for (size_t j = 0; j < engine->model->surrogate_count; j++) {
        if (size <= room[j] && sums[j] < least && !(has_copy && nearest[j] == PLACEMENT_HELD)) {
            least = sums[j];
            best = (uint32_t)j;
        }
    }
    return best;
}

/* The transfer time is rounded to whole microseconds like the RTTs, so that ties are exact. */
static void rank_object(struct engine *engine, uint32_t k)
{
    const struct placement_model *model = engine->model;
    uint32_t j = engine->best[k] = best_surrogate(engine, k);
    if (j == NO_SURROGATE) {
        placement_heap_remove(&engine->heap, k);
        return;
    }
    size_t lacking = model->surrogate_count - engine->layout->copies[k] - 1;
    double latency =
        (double)sums_of(engine, k)[j] + (double)lacking * round(placement_model_transfer(model, k));
    placement_heap_set(&engine->heap, k, engine->factor(model, k) * latency);
}

/* Brings k's own row up to date for a copy at `holder` that the layout does not have yet. */
static void update_sums(struct engine *engine, size_t k, size_t holder)
{
    const struct placement_model *model = engine->model;
    size_t count = model->surrogate_count;
    const int32_t *nearest = placement_layout_nearest(engine->layout, k);
    int64_t *sums = &engine->sums[k * count];
    /* All sums fall by what i saves, except at the few j that would have saved i some of it. */
    int64_t saved = 0;
    for (size_t i = 0; i < count; i++) {
        int32_t before = nearest[i];
        int32_t after = model->rtt[i * count + holder];
        if (after >= before)
            continue;
        saved += before - after;
        sums[i] += before - after;
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        for (; next->rtt < before; next++)
            sums[next->surrogate] += before - MAX(after, next->rtt);
    }
    for (size_t j = 0; j < count; j++)
        sums[j] -= saved;
}

/* Most replicas are an object's first, and the row that those leave depends only on the origin. */
static void start_sums(struct engine *engine, size_t k, size_t holder)
{
    size_t count = engine->model->surrogate_count;
    size_t origin = engine->model->problem->objects[k].origin;
    int64_t *sums = &engine->sums[k * count];
    int64_t *remembered = &engine->second_sums[holder * count];
    if (engine->second_origins[holder] == origin + 1) {
        memcpy(sums, remembered, count * sizeof *sums);
        return;
    }
    memcpy(sums, sums_of(engine, k), count * sizeof *sums);
    update_sums(engine, k, holder);
    memcpy(remembered, sums, count * sizeof *sums);
    engine->second_origins[holder] = origin + 1;
}

/* An object that starts with copies cannot share its origin's row. */
static void sum_pinned(struct engine *engine, size_t k)
{
    size_t count = engine->model->surrogate_count;
    const int32_t *nearest = placement_layout_nearest(engine->layout, k);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count && nearest[i] != PLACEMENT_HELD; j++)
            engine->sums[k * count + j] += MIN(nearest[i], engine->model->rtt[i * count + j]);
}

/*
 * Room only shrinks, so each surrogate passes each object once in a whole run. When it passes many
 * at once, going through all objects by index is faster: it reads memory in order.
 */
static bool rank_outgrown(struct engine *engine, uint32_t j, struct error *error)
{
    const struct placement_model *model = engine->model;
    int64_t room = engine->layout->room[j];
    size_t first = engine->outgrown[j];
    size_t end = first;
    while (end < model->object_count && engine->by_size[end].size > room)
        end++;
    engine->outgrown[j] = end;
    bool by_index = end - first > model->object_count / SCAN_SPEEDUP;
    if (by_index) {
        first = 0;
        end = model->object_count;
    }
    for (size_t next = first; next < end; next++) {
        uint32_t k = by_index ? (uint32_t)next : engine->by_size[next].object;
        if (engine->best[k] != j || placement_model_size(model, k) <= room)
            continue;
        if (!placement_model_proceed(model, error))
            return false;
        rank_object(engine, k);
    }
    return true;
}

static bool place_all(struct engine *engine, struct error *error)
{
    for (size_t k = 0; k < engine->model->object_count; k++) {
        if (!placement_model_proceed(engine->model, error))
            return false;
        if (engine->layout->copies[k] > 0)
            sum_pinned(engine, k);
        rank_object(engine, (uint32_t)k);
    }
    while (engine->heap.count) {
        uint32_t k = engine->heap.entries[0].item;
        uint32_t j = engine->best[k];
        if (engine->layout->copies[k] == 0)
            start_sums(engine, k, j);
        else
            update_sums(engine, k, j);
        if (!placement_layout_add(engine->layout, k, j, error))
            return false;
        rank_object(engine, k);
        if (!rank_outgrown(engine, j, error) || !placement_model_proceed(engine->model, error))
            return false;
    }
    return true;
}

static bool fill_first_sums(struct engine *engine, struct error *error)
{
    const struct placement_problem *problem = engine->model->problem;
    size_t count = problem->surrogate_count;
    for (size_t origin = 0; origin < problem->origin_count; origin++) {
        if (!placement_model_proceed(engine->model, error))
            return false;
        int64_t *sums = &engine->first_sums[origin * count];
        for (size_t i = 0; i < count; i++) {
            int64_t origin_rtt = problem->origin_rtt[i * problem->origin_count + origin];
            for (size_t j = 0; j < count; j++)
                sums[j] += MIN(origin_rtt, engine->model->rtt[i * count + j]);
        }
    }
    return true;
}

static int compare_sizes(const void *left, const void *right)
{
    const struct sized_object *a = left;
    const struct sized_object *b = right;
    return (a->size < b->size) - (a->size > b->size);
}

static void sort_by_size(struct engine *engine)
{
    const struct placement_problem *problem = engine->model->problem;
    for (size_t k = 0; k < problem->object_count; k++)
        engine->by_size[k] = (struct sized_object){problem->objects[k].size, (uint32_t)k};
    qsort(engine->by_size, problem->object_count, sizeof *engine->by_size, compare_sizes);
}

bool placement_two_phase(struct placement_layout *layout, placement_factor *factor,
                         struct error *error)
{
    const struct placement_problem *problem = layout->model->problem;
    size_t objects = problem->object_count;
    size_t surrogates = problem->surrogate_count;
    struct engine engine = {
        .layout = layout,
        .model = layout->model,
        .factor = factor,
        .best = placement_allocate(objects, 1, sizeof *engine.best, error),
        .sums = placement_allocate(objects, surrogates, sizeof *engine.sums, error),
        .first_sums = placement_allocate(problem->origin_count, surrogates, sizeof(int64_t), error),
        .second_sums = placement_allocate(surrogates, surrogates, sizeof(int64_t), error),
        .second_origins = placement_allocate(surrogates, 1, sizeof(size_t), error),
        .by_size = placement_allocate(objects, 1, sizeof *engine.by_size, error),
        .outgrown = placement_allocate(surrogates, 1, sizeof *engine.outgrown, error),
    };
    bool placed = engine.best && engine.sums && engine.first_sums && engine.second_sums &&
                  engine.second_origins && engine.by_size && engine.outgrown &&
                  placement_heap_start(&engine.heap, objects, error);
    if (placed) {
        sort_by_size(&engine);
        placed = fill_first_sums(&engine, error) && place_all(&engine, error);
    }
    placement_heap_free(&engine.heap);
    free(engine.best);
    free(engine.sums);
    free(engine.first_sums);
    free(engine.second_sums);
    free(engine.second_origins);
    free(engine.by_size);
    free(engine.outgrown);
    return placed;
}
