#include "controller/placement/placement.h"

#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "controller/placement/algorithms/algorithm.h"

static const struct placement_algorithm *const algorithms[] = {
    &placement_il2p,          &placement_lat_cdn,    &placement_utility, &placement_greedy_global,
    &placement_greedy_single, &placement_popularity, &placement_random,  &placement_hybrid,
    &placement_optimize,      &placement_src,        &placement_auto,
};

const char *placement_algorithm_name(size_t index)
{
    return index < COUNT_OF(algorithms) ? algorithms[index]->name : NULL;
}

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

bool placement_chooses_share(const char *name)
{
    const struct placement_algorithm *algorithm = find_algorithm(name);
    return algorithm && algorithm->chooses_share;
}

static bool measure_shares(const struct placement_problem *problem, struct placement *placement,
                           struct error *error)
{
    double *shares = placement_allocate(problem->surrogate_count, 1, sizeof *shares, error);
    for (size_t i = 0; shares && i < placement->replica_count; i++)
        shares[placement->replicas[i].surrogate] +=
            (double)problem->objects[placement->replicas[i].object].size;
    for (size_t j = 0; shares && j < problem->surrogate_count; j++)
        shares[j] = shares[j] > 0 ? shares[j] / (double)placement_total_capacity(problem, j) : 0;
    placement->static_shares = shares;
    return shares != NULL;
}

static bool place(const struct placement_algorithm *algorithm,
                  const struct placement_problem *problem, struct placement *placement,
                  struct error *error)
{
    struct placement_model model;
    struct placement_layout layout = {0};
    bool placed = placement_model_build(&model, problem, error) &&
                  placement_layout_start(&layout, &model, error) &&
                  algorithm->place(&layout, placement, error) &&
                  placement_layout_deliver(&layout, placement, error) &&
                  (!algorithm->chooses_share || measure_shares(problem, placement, error));
    placement_layout_free(&layout);
    placement_model_free(&model);
    return placed;
}

bool placement_run(const char *algorithm, const struct placement_problem *problem,
                   struct placement *placement, struct error *error)
{
    *placement = (struct placement){0};
    if (!placement_check_algorithm(algorithm, error))
        return false;
    const struct placement_algorithm *chosen = find_algorithm(algorithm);
    bool solved = place(chosen, problem, placement, error);
    if (solved && !chosen->finds_bound && !problem->skip_bound)
        solved = placement_bound(problem, &placement->bound_ms, error);
    if (!solved)
        placement_free(placement);
    return solved;
}

void placement_free(struct placement *placement)
{
    free(placement->replicas);
    free(placement->static_shares);
    *placement = (struct placement){0};
}
