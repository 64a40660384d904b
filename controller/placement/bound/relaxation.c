#include "controller/placement/bound/relaxation.h"

#include <float.h>
#include <stdlib.h>
#include <sys/param.h>

bool placement_relaxation_start(struct placement_relaxation *relaxation,
                                const struct placement_model *model, struct error *error)
{
    size_t objects = model->object_count;
    size_t count = model->surrogate_count;
    *relaxation = (struct placement_relaxation){
        .model = model,
        .room = placement_allocate(count, 1, sizeof *relaxation->room, error),
        .reaches = placement_allocate(objects, count, sizeof *relaxation->reaches, error),
        .shares = placement_allocate(count, objects, sizeof *relaxation->shares, error),
        .densities = placement_allocate(count, 1, sizeof *relaxation->densities, error),
        .weights = placement_allocate(count, 1, sizeof *relaxation->weights, error),
        .ceilings = placement_allocate(count, 1, sizeof *relaxation->ceilings, error),
        .row = placement_allocate(count, 1, sizeof *relaxation->row, error),
        .items = placement_allocate(objects, 1, sizeof *relaxation->items, error),
    };
    return relaxation->room && relaxation->reaches && relaxation->shares && relaxation->densities &&
           relaxation->weights && relaxation->ceilings && relaxation->row && relaxation->items &&
           placement_model_room(model, relaxation->room, error);
}

void placement_relaxation_free(struct placement_relaxation *relaxation)
{
    free(relaxation->room);
    free(relaxation->reaches);
    free(relaxation->shares);
    free(relaxation->densities);
    free(relaxation->weights);
    free(relaxation->ceilings);
    free(relaxation->row);
    free(relaxation->items);
}

float *placement_relaxation_select(struct placement_relaxation *relaxation, size_t k)
{
    const struct placement_model *model = relaxation->model;
    placement_model_weights(model, k, relaxation->weights);
    placement_model_sources(model, k, relaxation->ceilings);
    for (size_t entry = model->pins.start[k]; entry < model->pins.start[k + 1]; entry++) {
        relaxation->weights[model->pins.surrogates[entry]] = 0;
        relaxation->ceilings[model->pins.surrogates[entry]] = 0;
    }
    return &relaxation->reaches[k * model->surrogate_count];
}

/* Rounding to a float may have lifted it over its ceiling, where the bound would not hold. */
static double reach_of(const struct placement_relaxation *relaxation, size_t i, size_t k)
{
    double reach = relaxation->reaches[k * relaxation->model->surrogate_count + i];
    double ceiling = relaxation->ceilings[i];
    return MIN(reach, ceiling);
}

/* Leaves profit_jk in `shares`, for the knapsacks to replace. Returns sum_i w_ik theta_ik. */
static double offer_object(struct placement_relaxation *relaxation, size_t k)
{
    const struct placement_model *model = relaxation->model;
    size_t count = model->surrogate_count;
    double transfer = placement_model_transfer(model, k);
    double *profits = relaxation->row;
    double offered = 0;
    placement_relaxation_select(relaxation, k);
    for (size_t j = 0; j < count; j++)
        profits[j] = 0;
    for (size_t i = 0; i < count; i++) {
        double weight = relaxation->weights[i];
        if (weight == 0)
            continue;
        double reach = reach_of(relaxation, i, k);
        offered += weight * (reach + transfer);
        profits[i] += weight * (reach + transfer);
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        for (; next->rtt < reach; next++)
            profits[next->surrogate] += weight * (reach - next->rtt);
    }
    for (size_t j = 0; j < count; j++)
        relaxation->shares[j * model->object_count + k] = (float)profits[j];
    return offered;
}

/* An object larger than the whole room is left out, which no real placement would notice. */
static struct placement_knapsack_cut cut_knapsack(struct placement_relaxation *relaxation, size_t j)
{
    const struct placement_problem *problem = relaxation->model->problem;
    float *profits = &relaxation->shares[j * problem->object_count];
    size_t count = 0;
    for (size_t k = 0; k < problem->object_count; k++) {
        double size = (double)problem->objects[k].size;
        if (problem->objects[k].size > relaxation->room[j])
            profits[k] = 0;
        if (profits[k] > 0 && size > 0)
            relaxation->items[count++] = (struct placement_knapsack_item){profits[k] / size, size};
    }
    return placement_knapsack_solve(relaxation->items, count, (double)relaxation->room[j]);
}

/* Replaces j's profits by its shares, and returns what it earns. */
static double fill_knapsack(struct placement_relaxation *relaxation, size_t j)
{
    const struct placement_problem *problem = relaxation->model->problem;
    struct placement_knapsack_cut cut = cut_knapsack(relaxation, j);
    float *cells = &relaxation->shares[j * problem->object_count];
    double earned = 0;
    for (size_t k = 0; k < problem->object_count; k++) {
        double size = (double)problem->objects[k].size;
        double density = size > 0 ? cells[k] / size : DBL_MAX;
        double share = density == cut.density ? cut.share : density > cut.density;
        earned += share * cells[k];
        cells[k] = (float)share;
    }
    relaxation->densities[j] = cut.density;
    return earned;
}

bool placement_relaxation_solve(struct placement_relaxation *relaxation, double *bound,
                                struct error *error)
{
    const struct placement_model *model = relaxation->model;
    double offered = 0;
    double earned = 0;
    for (size_t k = 0; k < model->object_count; k++) {
        if (!placement_model_proceed(model, error))
            return false;
        offered += offer_object(relaxation, k);
    }
    for (size_t j = 0; j < model->surrogate_count; j++) {
        if (!placement_model_proceed(model, error))
            return false;
        earned += fill_knapsack(relaxation, j);
    }
    /* Profits were rounded to floats. The margin keeps the result a bound in spite of that. */
    *bound = offered - earned - FLT_EPSILON * (offered + earned);
    return true;
}

void placement_relaxation_slopes(struct placement_relaxation *relaxation, size_t k, double *slopes)
{
    const struct placement_model *model = relaxation->model;
    size_t count = model->surrogate_count;
    double *shares = relaxation->row;
    for (size_t j = 0; j < count; j++)
        shares[j] = relaxation->shares[j * model->object_count + k];
    for (size_t i = 0; i < count; i++) {
        slopes[i] = 0;
        if (relaxation->weights[i] == 0)
            continue;
        double reach = reach_of(relaxation, i, k);
        double served = shares[i];
        const struct placement_neighbour *next = placement_model_neighbours(model, i);
        for (; next->rtt < reach; next++)
            served += shares[next->surrogate];
        slopes[i] = 1 - served;
    }
}
