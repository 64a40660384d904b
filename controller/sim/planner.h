/* The controller of a simulated fleet: what its interval does with the demand that it has seen. */
#pragma once

#include "controller/placement/steady.h"
#include "controller/sim/stores.h"

/* Set the fields up to `half_life`, and leave the rest zero. */
struct planner {
    const char *algorithm;
    struct placement_problem problem; /* without demand; its objects may only grow in number */
    const uint64_t *keys;             /* [object] */
    int64_t half_life;

    struct placement layout;
    struct steady_memory memory;
    struct steady_terms terms;
};

/* Revises the layout, and ages the stores' counts. `earlier` gets the old one, to be freed. */
bool planner_revise(struct planner *planner, struct stores *stores, int64_t now,
                    struct placement *earlier, struct error *error);

void planner_free(struct planner *planner);
