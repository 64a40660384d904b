#include "controller/placement/layout.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"

enum {
    REPLICAS_PER_REPORT = 4096
};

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

static bool record_pins(struct placement_layout *layout, struct error *error)
{
    const struct placement_holders *pins = &layout->model->pins;
    layout->replica_count = 0;
    for (size_t k = 0; k < layout->model->object_count; k++)
        for (size_t entry = pins->start[k]; entry < pins->start[k + 1]; entry++)
            if (!record_replica(layout, k, pins->surrogates[entry], error))
                return false;
    return true;
}

static bool hold_pins(struct placement_layout *layout, struct error *error)
{
    const struct placement_model *model = layout->model;
    if (!placement_model_room(model, layout->room, error))
        return false;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        placement_model_sources(model, k, placement_layout_nearest(layout, k));
        layout->copies[k] = (uint32_t)(model->pins.start[k + 1] - model->pins.start[k]);
    }
    return true;
}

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
    return layout->room && layout->nearest && layout->copies && hold_pins(layout, error) &&
           record_pins(layout, error);
}

void placement_layout_hold(struct placement_layout *layout, size_t k, size_t j)
{
    assert(placement_layout_admits(layout, k, j));
    layout->room[j] -= placement_model_size(layout->model, k);
    layout->copies[k]++;
    placement_model_add_source(layout->model, j, placement_layout_nearest(layout, k));
}

void placement_layout_hold_what_fits(struct placement_layout *layout,
                                     const struct placement_holders *holders)
{
    for (size_t k = 0; k < layout->model->object_count; k++)
        for (size_t entry = holders->start[k]; entry < holders->start[k + 1]; entry++)
            if (placement_layout_admits(layout, k, holders->surrogates[entry]))
                placement_layout_hold(layout, k, holders->surrogates[entry]);
}

int32_t placement_layout_fallback(const struct placement_layout *layout, size_t k, size_t i,
                                  size_t excluded)
{
    int32_t origin_rtt = placement_model_origin_rtt(layout->model, i, k);
    const struct placement_neighbour *next = placement_model_neighbours(layout->model, i);
    for (; next->rtt < origin_rtt; next++)
        if (next->surrogate != excluded && placement_layout_holds(layout, k, next->surrogate))
            return next->rtt;
    return origin_rtt;
}

void placement_layout_drop(struct placement_layout *layout, size_t k, size_t j)
{
    const struct placement_model *model = layout->model;
    int32_t *nearest = placement_layout_nearest(layout, k);
    assert(nearest[j] == PLACEMENT_HELD);
    layout->room[j] += placement_model_size(model, k);
    layout->copies[k]--;
    for (size_t i = 0; i < model->surrogate_count; i++)
        if (i == j || nearest[i] == model->rtt[i * model->surrogate_count + j])
            nearest[i] = placement_layout_fallback(layout, k, i, j);
}

bool placement_layout_list(struct placement_layout *layout, struct error *error)
{
    const struct placement_model *model = layout->model;
    if (!record_pins(layout, error))
        return false;
    for (size_t k = 0; k < model->object_count; k++)
        for (size_t j = 0; j < model->surrogate_count; j++)
            if (placement_layout_holds(layout, k, j) &&
                !placement_holders_have(&model->pins, k, j) && !record_replica(layout, k, j, error))
                return false;
    return true;
}

static void report_filling(struct placement_layout *layout)
{
    const struct placement_problem *problem = layout->model->problem;
    double capacity = 0;
    double room = 0;
    for (size_t j = 0; j < problem->surrogate_count; j++) {
        capacity += (double)problem->capacity[j];
        room += (double)layout->room[j];
    }
    int percent = (int)(100 * (capacity - room) / MAX(capacity, 1));
    if (percent > layout->percent_reported)
        placement_model_report(layout->model, "placing", percent / 100.0);
    layout->percent_reported = percent;
}

bool placement_layout_add(struct placement_layout *layout, size_t k, size_t j, struct error *error)
{
    if (!record_replica(layout, k, j, error))
        return false;
    placement_layout_hold(layout, k, j);
    if (layout->replica_count % REPLICAS_PER_REPORT == 0)
        report_filling(layout);
    return true;
}

void placement_layout_gains(const struct placement_layout *layout, size_t k, const double *weights,
                            double *gains)
{
    const struct placement_model *model = layout->model;
    const int32_t *nearest = placement_layout_nearest(layout, k);
    double transfer = placement_model_transfer(model, k);
    for (size_t j = 0; j < model->surrogate_count; j++)
        gains[j] = 0;
    for (size_t i = 0; i < model->surrogate_count; i++) {
        double weight = weights[i];
        int32_t rtt = nearest[i];
        if (rtt == PLACEMENT_HELD || weight == 0)
            continue;
        gains[i] += weight * (rtt + transfer);
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        for (; next->rtt < rtt; next++)
            gains[next->surrogate] += weight * (rtt - next->rtt);
    }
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

bool placement_layout_deliver(struct placement_layout *layout, struct placement *placement,
                              struct error *error)
{
    double cost = 0;
    if (!placement_layout_cost(layout, &cost, error))
        return false;
    free(placement->replicas);
    placement->replicas = layout->replicas;
    placement->replica_count = layout->replica_count;
    placement->cost_ms = cost / MILLISECOND;
    layout->replicas = NULL;
    layout->replica_count = layout->replica_capacity = 0;
    return true;
}
