#include "controller/placement/layout.h"

#include <assert.h>
#include <stdlib.h>

bool placement_layout_start(struct placement_layout *layout, const struct placement_model *model,
                            struct error *error)
{
    size_t count = model->surrogate_count;
    *layout = (struct placement_layout){
        .model = model,
        .room = placement_allocate(count, 1, sizeof *layout->room, error),
        .nearest = placement_allocate(model->object_count, count, sizeof *layout->nearest, error),
        .copies = placement_allocate(model->object_count, 1, sizeof *layout->copies, error),
    };
    if (!layout->room || !layout->nearest || !layout->copies)
        return false;
    for (size_t j = 0; j < count; j++)
        layout->room[j] = model->problem->capacity[j];
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        int32_t *nearest = placement_layout_nearest(layout, k);
        for (size_t i = 0; i < count; i++)
            nearest[i] = placement_model_origin_rtt(model, i, k);
    }
    return true;
}

void placement_layout_free(struct placement_layout *layout)
{
    free(layout->room);
    free(layout->nearest);
    free(layout->copies);
    free(layout->replicas);
}

static bool record_replica(struct placement_layout *layout, size_t k, size_t j, struct error *error)
{
    if (layout->replica_count == layout->replica_capacity) {
        size_t capacity = layout->replica_capacity ? 2 * layout->replica_capacity : 64;
        struct placement_replica *grown = reallocarray(layout->replicas, capacity, sizeof *grown);
        if (!grown)
            return FAIL(error, "out of memory for %zu replicas; place fewer objects", capacity);
        layout->replicas = grown;
        layout->replica_capacity = capacity;
    }
    layout->replicas[layout->replica_count++] =
        (struct placement_replica){.object = (uint32_t)k, .surrogate = (uint32_t)j};
    return true;
}

bool placement_layout_add(struct placement_layout *layout, size_t k, size_t j, struct error *error)
{
    const struct placement_model *model = layout->model;
    int32_t *nearest = placement_layout_nearest(layout, k);
    int64_t size = model->problem->objects[k].size;
    assert(nearest[j] != PLACEMENT_HELD && size <= layout->room[j]);
    if (!record_replica(layout, k, j, error))
        return false;
    layout->room[j] -= size;
    layout->copies[k]++;
    nearest[j] = PLACEMENT_HELD;
    size_t count = model->surrogate_count;
    for (size_t i = 0; i < count; i++)
        if (model->rtt[i * count + j] < nearest[i])
            nearest[i] = model->rtt[i * count + j];
    return true;
}

static double object_cost(const struct placement_layout *layout, size_t k, double *weights)
{
    const int32_t *nearest = placement_layout_nearest(layout, k);
    double transfer = placement_model_transfer(layout->model, k);
    placement_model_weights(layout->model, k, weights);
    double cost = 0;
    for (size_t i = 0; i < layout->model->surrogate_count; i++)
        if (nearest[i] != PLACEMENT_HELD)
            cost += weights[i] * (nearest[i] + transfer);
    return cost;
}

bool placement_layout_cost(const struct placement_layout *layout, double *cost, struct error *error)
{
    const struct placement_model *model = layout->model;
    double *weights = placement_allocate(model->surrogate_count, 1, sizeof *weights, error);
    if (!weights)
        return false;
    *cost = 0;
    size_t k = 0;
    for (; k < model->object_count && placement_model_proceed(model, error); k++)
        *cost += object_cost(layout, k, weights);
    free(weights);
    return k == model->object_count;
}
