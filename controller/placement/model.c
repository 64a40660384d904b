#include "controller/placement/model.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "controller/placement/check.h"

static bool copy_rtt(struct placement_model *model, struct error *error)
{
    size_t count = model->surrogate_count;
    model->rtt = placement_allocate(count, count, sizeof *model->rtt, error);
    if (!model->rtt)
        return false;
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count; j++)
            if (i != j)
                model->rtt[i * count + j] = (int32_t)model->problem->rtt[i * count + j];
    return true;
}

static int compare_neighbours(const void *left, const void *right)
{
    const struct placement_neighbour *a = left;
    const struct placement_neighbour *b = right;
    if (a->rtt != b->rtt)
        return a->rtt < b->rtt ? -1 : 1;
    return (a->surrogate > b->surrogate) - (a->surrogate < b->surrogate);
}

static bool sort_neighbours(struct placement_model *model, struct error *error)
{
    size_t count = model->surrogate_count;
    model->neighbours = placement_allocate(count, count, sizeof *model->neighbours, error);
    if (!model->neighbours)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct placement_neighbour *row = &model->neighbours[i * count];
        for (size_t j = 0; j < count; j++)
            row[j] = (struct placement_neighbour){model->rtt[i * count + j], (uint32_t)j};
        row[i].rtt = INT32_MAX;
        qsort(row, count, sizeof *row, compare_neighbours);
    }
    return true;
}

/* A counting sort. A full table of w_ik would be the largest thing in memory, and mostly zero. */
static bool group_demand(struct placement_model *model, struct error *error)
{
    const struct placement_problem *problem = model->problem;
    model->demand = placement_allocate(problem->demand_count, 1, sizeof *model->demand, error);
    model->demand_start = placement_allocate(model->object_count + 1, 1, sizeof(size_t), error);
    if (!model->demand || !model->demand_start)
        return false;
    for (size_t entry = 0; entry < problem->demand_count; entry++)
        model->demand_start[problem->demand[entry].object]++;
    for (size_t k = 0; k < model->object_count; k++)
        model->demand_start[k + 1] += model->demand_start[k];
    for (size_t entry = problem->demand_count; entry-- > 0;) {
        const struct placement_demand *demand = &problem->demand[entry];
        model->demand[--model->demand_start[demand->object]] = *demand;
    }
    return true;
}

static bool sum_requests(struct placement_model *model, struct error *error)
{
    model->requests = placement_allocate(model->object_count, 1, sizeof(double), error);
    model->spread = placement_allocate(model->object_count, 1, sizeof(double), error);
    if (!model->requests || !model->spread)
        return false;
    for (size_t k = 0; k < model->object_count; k++) {
        if (model->problem->spread_requests)
            model->requests[k] = model->spread[k] = model->problem->spread_requests[k];
        for (size_t entry = model->demand_start[k]; entry < model->demand_start[k + 1]; entry++)
            model->requests[k] += model->demand[entry].requests;
        model->total_requests += model->requests[k];
    }
    if (model->total_requests > 0)
        return true;
    for (size_t k = 0; k < model->object_count; k++)
        model->requests[k] = model->spread[k] = 1;
    model->total_requests = (double)model->object_count;
    return true;
}

static bool sum_traffic(struct placement_model *model, struct error *error)
{
    size_t count = model->surrogate_count;
    model->traffic = placement_allocate(count, 1, sizeof *model->traffic, error);
    if (!model->traffic)
        return false;
    double spread = 0;
    for (size_t k = 0; k < model->object_count; k++) {
        spread += model->spread[k];
        model->total_bytes += model->requests[k] * (double)placement_model_body(model, k);
    }
    for (size_t entry = 0; entry < model->problem->demand_count; entry++)
        model->traffic[model->demand[entry].surrogate] += model->demand[entry].requests;
    for (size_t i = 0; i < count && model->total_requests > 0; i++)
        model->traffic[i] = (model->traffic[i] + spread / (double)count) / model->total_requests;
    return true;
}

bool placement_model_build(struct placement_model *model, const struct placement_problem *problem,
                           struct error *error)
{
    *model = (struct placement_model){
        .problem = problem,
        .surrogate_count = problem->surrogate_count,
        .object_count = problem->object_count,
    };
    return placement_check_problem(problem, error) && placement_model_proceed(model, error) &&
           copy_rtt(model, error) && sort_neighbours(model, error) && group_demand(model, error) &&
           sum_requests(model, error) && sum_traffic(model, error) &&
           placement_holders_build(&model->pins, problem, problem->pins, problem->pin_count, error);
}

void placement_model_free(struct placement_model *model)
{
    free(model->rtt);
    free(model->neighbours);
    free(model->requests);
    free(model->spread);
    free(model->tolls);
    free(model->pooled);
    free(model->traffic);
    free(model->demand);
    free(model->demand_start);
    placement_holders_free(&model->pins);
}

struct label {
    char text[160];
};

static struct label label_of(const char *const *names, size_t index)
{
    struct label label;
    if (names)
        snprintf(label.text, sizeof label.text, "%s", names[index]);
    else
        snprintf(label.text, sizeof label.text, "%zu", index);
    return label;
}

static bool refuse_pin(const struct placement_problem *problem, size_t k, size_t j, int64_t room,
                       struct error *error)
{
    struct label object = label_of(problem->object_names, k);
    struct label surrogate = label_of(problem->surrogate_names, j);
    return FAIL(error,
                "pinned object %s (%" PRId64
                " bytes) does not fit on surrogate %s, which has %" PRId64 " of %" PRId64
                " static bytes left; unpin something or give it more room",
                object.text, problem->objects[k].size, surrogate.text, room, problem->capacity[j]);
}

bool placement_model_room(const struct placement_model *model, int64_t *room, struct error *error)
{
    for (size_t j = 0; j < model->surrogate_count; j++)
        room[j] = model->problem->capacity[j];
    for (size_t k = 0; k < model->object_count; k++) {
        for (size_t entry = model->pins.start[k]; entry < model->pins.start[k + 1]; entry++) {
            size_t j = model->pins.surrogates[entry];
            if (placement_model_size(model, k) > room[j])
                return refuse_pin(model->problem, k, j, room[j], error);
            room[j] -= placement_model_size(model, k);
        }
    }
    return true;
}

void placement_model_requests(const struct placement_model *model, size_t k, double *requests)
{
    size_t count = model->surrogate_count;
    double even = model->spread[k] / (double)count;
    double pooled = model->pooled ? model->pooled[k] : 0;
    for (size_t i = 0; i < count; i++)
        requests[i] = even + pooled * model->traffic[i];
    for (size_t entry = model->demand_start[k]; entry < model->demand_start[k + 1]; entry++)
        requests[model->demand[entry].surrogate] += model->demand[entry].requests;
    if (model->problem->smooth_demand)
        for (size_t i = 0; i < count; i++)
            requests[i] = (requests[i] + model->traffic[i] * model->requests[k]) / 2;
}

double placement_model_worth(const struct placement_model *model, size_t k)
{
    if (model->problem->objective == PLACEMENT_BY_REQUESTS)
        return 1 / model->total_requests;
    return model->total_bytes > 0 ? (double)placement_model_body(model, k) / model->total_bytes : 0;
}

void placement_model_weights(const struct placement_model *model, size_t k, double *weights)
{
    double worth = placement_model_worth(model, k);
    placement_model_requests(model, k, weights);
    for (size_t i = 0; i < model->surrogate_count; i++)
        weights[i] *= worth;
}

void placement_model_add_source(const struct placement_model *model, size_t j, int32_t *nearest)
{
    size_t count = model->surrogate_count;
    nearest[j] = PLACEMENT_HELD;
    for (size_t i = 0; i < count; i++)
        nearest[i] = MIN(nearest[i], model->rtt[i * count + j]);
}

void placement_model_sources(const struct placement_model *model, size_t k, int32_t *nearest)
{
    for (size_t i = 0; i < model->surrogate_count; i++)
        nearest[i] = placement_model_origin_rtt(model, i, k);
    for (size_t entry = model->pins.start[k]; entry < model->pins.start[k + 1]; entry++)
        placement_model_add_source(model, model->pins.surrogates[entry], nearest);
}

void placement_model_report(const struct placement_model *model, const char *stage, double done)
{
    const struct placement_problem *problem = model->problem;
    if (problem->progress)
        problem->progress(problem->progress_context, stage, MIN(done, 1));
}

bool placement_model_proceed(const struct placement_model *model, struct error *error)
{
    const atomic_bool *cancelled = model->problem->cancelled;
    if (cancelled && atomic_load_explicit(cancelled, memory_order_relaxed))
        return FAIL(error, "the placement was cancelled");
    return true;
}
