#include "controller/placement/costing.h"

#include <stdlib.h>

enum {
    POOLING_ROUNDS = 8
};

static bool set_tolls(struct placement_model *model, struct error *error)
{
    const struct placement_problem *problem = model->problem;
    double mean_rtt = 0;
    for (size_t k = 0; k < model->object_count; k++)
        for (size_t i = 0; i < model->surrogate_count; i++)
            mean_rtt += model->requests[k] / model->total_requests * model->traffic[i] *
                        placement_model_origin_rtt(model, i, k);
    double mean_size = model->object_count ? model->total_bytes / model->total_requests : 0;
    model->toll = toll_make(problem->origin_weight, mean_rtt, mean_size);
    model->tolls = placement_allocate(model->object_count, 1, sizeof *model->tolls, error);
    for (size_t k = 0; model->tolls && k < model->object_count; k++)
        model->tolls[k] = (int32_t)toll_for(model->toll, placement_model_body(model, k));
    return model->tolls != NULL;
}

/* An object's requests without those of local tastes, which would else pass for a common one. */
static double common_requests(const struct placement_model *model, const double *counts,
                              double observed)
{
    double common = observed;
    for (int round = 0; round < POOLING_ROUNDS; round++) {
        double excess = 0;
        for (size_t i = 0; i < model->surrogate_count; i++)
            excess += counts[i] > 0 ? cost_excess(counts[i], common * model->traffic[i]) : 0;
        if (excess == 0)
            break;
        common = observed - excess;
    }
    return common;
}

/* Observed counts are a sample. A surrogate keeps only the part that chance does not explain. */
static bool pool_demand(struct placement_model *model, struct error *error)
{
    model->pooled = placement_allocate(model->object_count, 1, sizeof *model->pooled, error);
    double *counts = placement_allocate(model->surrogate_count, 1, sizeof *counts, error);
    size_t kept = 0;
    for (size_t k = 0; counts && model->pooled && k < model->object_count; k++) {
        size_t first = model->demand_start[k], end = model->demand_start[k + 1];
        double observed = 0;
        for (size_t entry = first; entry < end; entry++) {
            counts[model->demand[entry].surrogate] += model->demand[entry].requests;
            observed += model->demand[entry].requests;
        }
        model->demand_start[k] = kept;
        double common = common_requests(model, counts, observed);
        model->pooled[k] = observed;
        for (size_t entry = first; entry < end; entry++) {
            struct placement_demand row = model->demand[entry];
            row.requests =
                cost_excess(counts[row.surrogate], common * model->traffic[row.surrogate]);
            counts[row.surrogate] = 0;
            model->pooled[k] -= row.requests;
            if (row.requests > 0)
                model->demand[kept++] = row;
        }
    }
    model->demand_start[model->object_count] = kept;
    free(counts);
    return counts && model->pooled;
}

/* A surrogate that has had no requests, as a new one has, will get some. */
static void expect_traffic(struct placement_model *model)
{
    double total = model->total_requests + COST_ASSUMED_REQUESTS * (double)model->surrogate_count;
    for (size_t i = 0; i < model->surrogate_count; i++)
        model->traffic[i] =
            (model->traffic[i] * model->total_requests + COST_ASSUMED_REQUESTS) / total;
}

/* To list an object says that it will be asked for. */
static void expect_listed(struct placement_model *model)
{
    for (size_t k = 0; k < model->object_count; k++) {
        double lacking = 1 - model->requests[k];
        if (model->problem->objects[k].is_kept_fresh && lacking > 0) {
            model->spread[k] += lacking;
            model->requests[k] += lacking;
            model->total_requests += lacking;
            model->total_bytes += lacking * (double)placement_model_body(model, k);
        }
    }
}

static bool list_requested(struct placement_costing *costing, struct error *error)
{
    const struct placement_problem *problem = &costing->problem;
    struct placement_replica *pairs =
        placement_allocate(problem->demand_count, 1, sizeof *pairs, error);
    size_t count = 0;
    for (size_t entry = 0; pairs && entry < problem->demand_count; entry++)
        if (problem->demand[entry].requests > 0 &&
            !problem->objects[problem->demand[entry].object].is_never_cached)
            pairs[count++] = (struct placement_replica){problem->demand[entry].object,
                                                        problem->demand[entry].surrogate};
    bool listed =
        pairs && placement_holders_build(&costing->requested, problem, pairs, count, error);
    free(pairs);
    return listed;
}

bool placement_costing_start(struct placement_costing *costing,
                             const struct placement_problem *problem, struct error *error)
{
    *costing = (struct placement_costing){.problem = *problem};
    costing->problem.smooth_demand = false;
    costing->problem.objective = PLACEMENT_BY_REQUESTS;
    if (!placement_model_build(&costing->model, &costing->problem, error))
        return false;
    expect_traffic(&costing->model);
    expect_listed(&costing->model);
    return set_tolls(&costing->model, error) && pool_demand(&costing->model, error) &&
           list_requested(costing, error) &&
           placement_holders_build(&costing->current, problem, problem->current,
                                   problem->current_count, error);
}

void placement_costing_free(struct placement_costing *costing)
{
    placement_model_free(&costing->model);
    placement_holders_free(&costing->requested);
    placement_holders_free(&costing->current);
}
