#include "controller/placement/relaxation.h"

#include <float.h>
#include <stdlib.h>
#include <sys/param.h>

static int compare_neighbours(const void *left, const void *right)
{
    const struct placement_neighbour *a = left;
    const struct placement_neighbour *b = right;
    if (a->rtt != b->rtt)
        return a->rtt < b->rtt ? -1 : 1;
    return (a->surrogate > b->surrogate) - (a->surrogate < b->surrogate);
}

static void sort_neighbours(struct placement_relaxation *relaxation)
{
    size_t count = relaxation->model->surrogate_count;
    for (size_t i = 0; i < count; i++) {
        struct placement_neighbour *row = &relaxation->neighbours[i * count];
        for (size_t j = 0; j < count; j++)
            row[j] =
                (struct placement_neighbour){relaxation->model->rtt[i * count + j], (uint32_t)j};
        row[i].rtt = INT32_MAX;
        qsort(row, count, sizeof *row, compare_neighbours);
    }
}

bool placement_relaxation_start(struct placement_relaxation *relaxation,
                                const struct placement_model *model, struct error *error)
{
    size_t objects = model->object_count;
    size_t count = model->surrogate_count;
    *relaxation = (struct placement_relaxation){
        .model = model,
        .prices = placement_allocate(objects, count, sizeof *relaxation->prices, error),
        .shares = placement_allocate(count, objects, sizeof *relaxation->shares, error),
        .neighbours = placement_allocate(count, count, sizeof *relaxation->neighbours, error),
        .weights = placement_allocate(count, 1, sizeof *relaxation->weights, error),
        .row = placement_allocate(count, 1, sizeof *relaxation->row, error),
        .items = placement_allocate(objects, 1, sizeof *relaxation->items, error),
    };
    if (!relaxation->prices || !relaxation->shares || !relaxation->neighbours ||
        !relaxation->weights || !relaxation->row || !relaxation->items)
        return false;
    sort_neighbours(relaxation);
    return true;
}

void placement_relaxation_free(struct placement_relaxation *relaxation)
{
    free(relaxation->prices);
    free(relaxation->shares);
    free(relaxation->neighbours);
    free(relaxation->weights);
    free(relaxation->row);
    free(relaxation->items);
}

/* theta_ik - s_k/B: copies at a lower RTT earn something. Rounding may not lift it too high. */
static double reach_of(const struct placement_relaxation *relaxation, size_t i, size_t k,
                       double transfer)
{
    const struct placement_model *model = relaxation->model;
    double reach = relaxation->prices[k * model->surrogate_count + i] - transfer;
    return MIN(reach, placement_model_origin_rtt(model, i, k));
}

/* Leaves profit_jk in `shares`, for the knapsacks to replace. Returns sum_i w_ik theta_ik. */
static double offer_object(struct placement_relaxation *relaxation, size_t k)
{
    const struct placement_model *model = relaxation->model;
    size_t count = model->surrogate_count;
    double transfer = placement_model_transfer(model, k);
    double *profits = relaxation->row;
    double offered = 0;
    placement_model_weights(model, k, relaxation->weights);
    for (size_t j = 0; j < count; j++)
        profits[j] = 0;
    for (size_t i = 0; i < count; i++) {
        double weight = relaxation->weights[i];
        if (weight == 0)
            continue;
        double reach = reach_of(relaxation, i, k, transfer);
        offered += weight * (reach + transfer);
        profits[i] += weight * (reach + transfer);
        const struct placement_neighbour *neighbours = &relaxation->neighbours[i * count];
        for (size_t rank = 0; neighbours[rank].rtt < reach; rank++)
            profits[neighbours[rank].surrogate] += weight * (reach - neighbours[rank].rtt);
    }
    for (size_t j = 0; j < count; j++)
        relaxation->shares[j * model->object_count + k] = (float)profits[j];
    return offered;
}

/* An object larger than the whole capacity is left out, which no real placement would notice. */
static struct placement_knapsack_cut cut_knapsack(struct placement_relaxation *relaxation, size_t j)
{
    const struct placement_problem *problem = relaxation->model->problem;
    float *profits = &relaxation->shares[j * problem->object_count];
    size_t count = 0;
    for (size_t k = 0; k < problem->object_count; k++) {
        double size = (double)problem->objects[k].size;
        if (problem->objects[k].size > problem->capacity[j])
            profits[k] = 0;
        if (profits[k] > 0 && size > 0)
            relaxation->items[count++] = (struct placement_knapsack_item){profits[k] / size, size};
    }
    return placement_knapsack_solve(relaxation->items, count, (double)problem->capacity[j]);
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
    double transfer = placement_model_transfer(model, k);
    double *shares = relaxation->row;
    placement_model_weights(model, k, relaxation->weights);
    for (size_t j = 0; j < count; j++)
        shares[j] = relaxation->shares[j * model->object_count + k];
    for (size_t i = 0; i < count; i++) {
        slopes[i] = 0;
        if (relaxation->weights[i] == 0)
            continue;
        double reach = reach_of(relaxation, i, k, transfer);
        double served = shares[i];
        const struct placement_neighbour *neighbours = &relaxation->neighbours[i * count];
        for (size_t rank = 0; neighbours[rank].rtt < reach; rank++)
            served += shares[neighbours[rank].surrogate];
        slopes[i] = 1 - served;
    }
}
