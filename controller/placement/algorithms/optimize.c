/*
 * Our own algorithm. A greedy placement by gain per byte starts the search for the lower bound.
 * That search also yields a nearly optimal placement of fractions of objects, which is rounded
 * and then refined surrogate by surrogate.
 */
#include <stdlib.h>

#include "common/base/clock.h"
#include "controller/placement/algorithms/algorithm.h"
#include "controller/placement/bound/ascent.h"
#include "controller/placement/bound/quick_prices.h"
#include "controller/placement/greedy.h"
#include "controller/placement/ranking.h"
#include "controller/placement/refill.h"

#define USUAL_TIME (30 * SECOND)

/* The part of the time that goes to the greedy start and the ascent. */
#define ASCENT_PART 0.75

/* Pairs with a lower mean share are left to the refinement, which knows their true gain. */
#define LEAST_SHARE 0.01

/* This close to the bound, a second search is not worth its time. */
#define CLOSE_ENOUGH 1.002

static bool ascend(struct placement_ascent *ascent, struct placement_layout *greedy,
                   struct placement_budget budget, struct error *error)
{
    bool started = placement_quick_prices_pay(greedy->model)
                       ? placement_quick_prices(ascent, budget, error) &&
                             placement_ascent_aim(ascent, greedy, error)
                       : placement_ascent_seed(ascent, greedy, error);
    return started && placement_ascent_run(ascent, budget, error);
}

static bool round_shares(struct placement_layout *layout, const float *mean_shares,
                         struct error *error)
{
    const struct placement_model *model = layout->model;
    struct placement_rank *ranks = placement_allocate(model->object_count, 1, sizeof *ranks, error);
    if (!ranks)
        return false;
    size_t j = 0;
    for (; j < model->surrogate_count && placement_model_proceed(model, error); j++) {
        const float *shares = &mean_shares[j * model->object_count];
        size_t count = 0;
        for (uint32_t k = 0; k < model->object_count; k++)
            if (shares[k] >= LEAST_SHARE)
                ranks[count++] = (struct placement_rank){shares[k], k};
        placement_rank_sort(ranks, count);
        for (size_t rank = 0; rank < count; rank++)
            if (placement_layout_admits(layout, ranks[rank].object, j))
                placement_layout_hold(layout, ranks[rank].object, j);
    }
    free(ranks);
    return j == model->surrogate_count;
}

static bool refine(struct placement_layout *layout, struct placement_budget budget, double *cost,
                   struct error *error)
{
    return placement_refill(layout, (struct placement_search){.budget = &budget}, error) &&
           placement_layout_cost(layout, cost, error);
}

/* Rounding does badly when a surrogate holds only a few objects, or the ascent was cut short. */
static bool keep_better(struct placement_layout *greedy, struct placement_layout *rounded,
                        const struct placement_ascent *ascent, struct placement_budget budget,
                        struct error *error)
{
    double greedy_cost = 0;
    double rounded_cost = 0;
    if (!refine(rounded, budget, &rounded_cost, error) ||
        !placement_layout_cost(greedy, &greedy_cost, error))
        return false;
    if (rounded_cost > CLOSE_ENOUGH * ascent->bound && placement_budget_spent(budget) < 1 &&
        !refine(greedy, budget, &greedy_cost, error))
        return false;
    if (rounded_cost < greedy_cost) {
        struct placement_layout worse = *greedy;
        *greedy = *rounded;
        *rounded = worse;
    }
    return placement_layout_list(greedy, error);
}

static bool optimize_place(struct placement_layout *layout, struct placement *extras,
                           struct error *error)
{
    const struct placement_model *model = layout->model;
    struct placement_budget budget = placement_budget_start(model->problem, USUAL_TIME);
    struct placement_ascent ascent;
    struct placement_layout rounded = {0};
    bool placed = placement_ascent_start(&ascent, model, true, error) &&
                  ascend(&ascent, layout, placement_budget_part(budget, ASCENT_PART), error) &&
                  placement_layout_start(&rounded, model, error) &&
                  round_shares(&rounded, ascent.mean_shares, error) &&
                  keep_better(layout, &rounded, &ascent, budget, error);
    extras->bound_ms = ascent.bound / MILLISECOND;
    placement_layout_free(&rounded);
    placement_ascent_free(&ascent);
    return placed;
}

bool placement_optimize_from(struct placement_layout *layout, const struct placement_holders *start,
                             struct error *error)
{
    const struct placement_model *model = layout->model;
    bool is_first = start->start[model->object_count] == 0;
    bool is_large = placement_quick_prices_pay(model);
    placement_layout_hold_what_fits(layout, start);
    return (!is_first || placement_greedy_by_gain(layout, error)) &&
           ((is_first && is_large) ||
            placement_refill(layout, (struct placement_search){.is_one_sweep = is_large}, error)) &&
           placement_layout_list(layout, error);
}

const struct placement_algorithm placement_optimize = {
    .name = "optimize",
    .needs_demand = true,
    .finds_bound = true,
    .place = optimize_place,
};
