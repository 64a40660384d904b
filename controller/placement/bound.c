/* The lower bound on its own. */
#include "common/clock.h"
#include "controller/placement/ascent.h"

#define USUAL_TIME SECOND

static bool seed(struct placement_ascent *ascent, struct error *error)
{
    struct placement_layout layout;
    bool seeded = placement_layout_start(&layout, ascent->relaxation.model, error) &&
                  placement_ascent_seed(ascent, &layout, error);
    placement_layout_free(&layout);
    return seeded;
}

bool placement_bound(const struct placement_problem *problem, double *bound_ms, struct error *error)
{
    struct placement_budget budget = placement_budget_start(problem, USUAL_TIME);
    struct placement_model model;
    struct placement_ascent ascent = {0};
    bool found = placement_model_build(&model, problem, error) &&
                 placement_ascent_start(&ascent, &model, false, error) && seed(&ascent, error) &&
                 placement_ascent_run(&ascent, budget, "bounding", error);
    *bound_ms = found ? ascent.bound / MILLISECOND : 0;
    placement_ascent_free(&ascent);
    placement_model_free(&model);
    return found;
}
