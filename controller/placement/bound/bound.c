/* The lower bound on its own. */
#include "common/base/clock.h"
#include "controller/placement/bound/ascent.h"
#include "controller/placement/bound/quick_prices.h"

/* By default there is time for one pass, and at least a second. */
#define USUAL_TIME SECOND
#define USUAL_PAIRS_PER_MICROSECOND 8

static int64_t usual_time(const struct placement_problem *problem)
{
    size_t pass = problem->surrogate_count * problem->object_count / USUAL_PAIRS_PER_MICROSECOND;
    return pass > USUAL_TIME ? (int64_t)pass : USUAL_TIME;
}

static bool set_prices(struct placement_ascent *ascent, struct placement_budget budget,
                       struct error *error)
{
    if (placement_quick_prices_pay(ascent->relaxation.model))
        return placement_quick_prices(ascent, budget, error);
    struct placement_layout layout;
    bool seeded = placement_layout_start(&layout, ascent->relaxation.model, error) &&
                  placement_ascent_seed(ascent, &layout, error);
    placement_layout_free(&layout);
    return seeded;
}

bool placement_bound(const struct placement_problem *problem, double *bound_ms, struct error *error)
{
    struct placement_budget budget = placement_budget_start(problem, usual_time(problem));
    struct placement_model model;
    struct placement_ascent ascent = {0};
    bool found = placement_model_build(&model, problem, error) &&
                 placement_ascent_start(&ascent, &model, false, error) &&
                 set_prices(&ascent, budget, error) && placement_ascent_run(&ascent, budget, error);
    *bound_ms = found ? ascent.bound / MILLISECOND : 0;
    placement_ascent_free(&ascent);
    placement_model_free(&model);
    return found;
}
