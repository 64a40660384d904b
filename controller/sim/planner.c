#include "controller/sim/planner.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/sim/input/growth.h"

static struct placement_demand *gather_demand(struct stores *stores, size_t object_count,
                                              float decay, size_t *count)
{
    struct placement_demand *demand = NULL;
    for (uint32_t object = 0; object < object_count; object++) {
        for (uint32_t surrogate = 0; surrogate < stores->count; surrogate++) {
            struct copy *copy = stores_copy(stores, object, surrogate);
            if (copy->requests == 0)
                continue;
            demand = growth_extend(demand, *count, sizeof *demand);
            demand[(*count)++] = (struct placement_demand){object, surrogate, copy->requests};
            copy->requests *= decay;
        }
    }
    return demand;
}

static bool is_same(const struct placement *a, const struct placement *b)
{
    return a->replica_count == b->replica_count &&
           (!a->replica_count ||
            memcmp(a->replicas, b->replicas, a->replica_count * sizeof *a->replicas) == 0);
}

/* By these a later interval tells whether the layout has aged. */
static bool note_figures(struct planner *planner, const struct placement_problem *problem,
                         struct error *error)
{
    struct placement_figures figures;
    double bound_ms = 0;
    if (!placement_evaluate(problem, planner->layout.replicas, planner->layout.replica_count,
                            &figures, error) ||
        !placement_bound(problem, &bound_ms, error))
        return false;
    planner->terms.cost_over_bound = bound_ms > 0 ? figures.cost_ms / bound_ms : 0;
    planner->terms.local_hit_ratio = figures.local_hit_ratio;
    return true;
}

bool planner_revise(struct planner *planner, struct stores *stores, int64_t now,
                    struct placement *earlier, struct error *error)
{
    struct steady_terms *terms = &planner->terms;
    float decay = exp2f((float)(terms->now - now) / (float)planner->half_life);
    terms->now = now;
    terms->min_gain = FLEET_MIN_GAIN;
    terms->half_life = planner->half_life;
    terms->keys = planner->keys;

    *earlier = planner->layout;
    struct placement_problem problem = planner->problem;
    struct placement_demand *demand =
        gather_demand(stores, problem.object_count, decay, &problem.demand_count);
    problem.demand = demand;
    problem.smooth_demand = problem.skip_bound = true;
    problem.current = earlier->replicas;
    problem.current_count = earlier->replica_count;
    bool placed = steady_place(planner->algorithm, &problem, *terms, &planner->memory,
                               &planner->layout, error) &&
                  (strcmp(planner->algorithm, PLACEMENT_AUTO) == 0 ||
                   is_same(earlier, &planner->layout) || note_figures(planner, &problem, error));
    free(demand);
    return placed;
}

void planner_free(struct planner *planner)
{
    placement_free(&planner->layout);
    steady_forget(&planner->memory);
}
