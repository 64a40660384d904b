#include "controller/placement/placement.h"

#include <stdlib.h>

#include "common/buffer.h"
#include "common/clock.h"
#include "common/memory.h"
#include "controller/placement/algorithm.h"
#include "controller/placement/bound.h"
#include "controller/placement/check.h"

static const struct placement_algorithm *const algorithms[] = {&placement_il2p, &placement_lat_cdn};

static const struct placement_algorithm *find_algorithm(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(algorithms); i++)
        if (strcmp(name, algorithms[i]->name) == 0)
            return algorithms[i];
    return NULL;
}

bool placement_check_algorithm(const char *name, struct error *error)
{
    if (find_algorithm(name))
        return true;
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(algorithms); i++)
        buffer_format(&names, "%s%s", i ? ", " : "", algorithms[i]->name);
    error_set(error, "\"%.80s\" is not a placement algorithm; choose from %s", name, names.data);
    buffer_free(&names);
    return false;
}

bool placement_needs_demand(const char *name)
{
    const struct placement_algorithm *algorithm = find_algorithm(name);
    return algorithm && algorithm->needs_demand;
}

static bool place(const struct placement_algorithm *algorithm, const struct placement_model *model,
                  struct placement *placement, struct error *error)
{
    struct placement_layout layout;
    double cost = 0;
    bool placed = placement_layout_start(&layout, model, error) &&
                  algorithm->place(&layout, error) && placement_layout_cost(&layout, &cost, error);
    if (placed) {
        placement->replicas = layout.replicas;
        placement->replica_count = layout.replica_count;
        placement->cost_ms = cost / MILLISECOND;
        layout.replicas = NULL;
    }
    placement_layout_free(&layout);
    return placed;
}

bool placement_run(const char *algorithm, const struct placement_problem *problem,
                   struct placement *placement, struct error *error)
{
    *placement = (struct placement){0};
    if (!placement_check_algorithm(algorithm, error) || !placement_check_problem(problem, error))
        return false;
    struct placement_model model;
    double bound = 0;
    bool solved = placement_model_build(&model, problem, error) &&
                  place(find_algorithm(algorithm), &model, placement, error) &&
                  placement_ascend(&model, PLACEMENT_BOUND_WORK, &bound, error);
    placement_model_free(&model);
    placement->bound_ms = bound / MILLISECOND;
    if (!solved)
        placement_free(placement);
    return solved;
}

void placement_free(struct placement *placement)
{
    free(placement->replicas);
    *placement = (struct placement){0};
}
