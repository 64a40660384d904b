#include "controller/placement/model.h"

#include <stdlib.h>

void *placement_allocate(size_t rows, size_t columns, size_t cell_size, struct error *error)
{
    size_t cells = 0;
    void *table = NULL;
    if (!__builtin_mul_overflow(rows, columns, &cells))
        table = calloc(cells ? cells : 1, cell_size);
    if (!table)
        error_set(error, "out of memory for a table of %.0f MiB; place fewer objects",
                  (double)rows * (double)columns * (double)cell_size / 0x1p20);
    return table;
}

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

bool placement_model_build(struct placement_model *model, const struct placement_problem *problem,
                           struct error *error)
{
    *model = (struct placement_model){
        .problem = problem,
        .surrogate_count = problem->surrogate_count,
        .object_count = problem->object_count,
    };
    return placement_model_proceed(model, error) && copy_rtt(model, error) &&
           group_demand(model, error) && sum_requests(model, error);
}

void placement_model_free(struct placement_model *model)
{
    free(model->rtt);
    free(model->requests);
    free(model->spread);
    free(model->demand);
    free(model->demand_start);
}

void placement_model_weights(const struct placement_model *model, size_t k, double *weights)
{
    double even = model->spread[k] / model->total_requests / (double)model->surrogate_count;
    for (size_t i = 0; i < model->surrogate_count; i++)
        weights[i] = even;
    for (size_t entry = model->demand_start[k]; entry < model->demand_start[k + 1]; entry++) {
        const struct placement_demand *demand = &model->demand[entry];
        weights[demand->surrogate] += demand->requests / model->total_requests;
    }
}

bool placement_model_proceed(const struct placement_model *model, struct error *error)
{
    const atomic_bool *cancelled = model->problem->cancelled;
    if (cancelled && atomic_load_explicit(cancelled, memory_order_relaxed))
        return FAIL(error, "the placement was cancelled");
    return true;
}
