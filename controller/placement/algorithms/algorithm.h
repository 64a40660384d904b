/* What each algorithm provides. The table in table.c lists them. */
#pragma once

#include "controller/placement/layout.h"

struct placement_algorithm {
    const char *name;
    bool needs_demand;
    bool finds_bound;

    /* Adds replicas to a layout that has the pins. It may set bound_ms and static_shares. */
    bool (*place)(struct placement_layout *layout, struct placement *extras, struct error *error);
};

extern const struct placement_algorithm placement_il2p;
extern const struct placement_algorithm placement_lat_cdn;
extern const struct placement_algorithm placement_utility;
extern const struct placement_algorithm placement_greedy_global;
extern const struct placement_algorithm placement_greedy_single;
extern const struct placement_algorithm placement_popularity;
extern const struct placement_algorithm placement_random;
extern const struct placement_algorithm placement_hybrid;
extern const struct placement_algorithm placement_optimize;
