/* What each algorithm provides. The table in table.c lists them. */
#pragma once

#include "controller/placement/layout.h"

struct placement_algorithm {
    const char *name;
    bool needs_demand;
    bool finds_bound;
    bool chooses_share; /* it sets each surrogate's static share itself */

    /* Adds replicas to a layout that has the pins. It may set the figures of `extras`. */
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
extern const struct placement_algorithm placement_src;
extern const struct placement_algorithm placement_auto;

/*
 * optimize without the search for the bound. It refines what fits of `start`, or a greedy layout if
 * that is empty. A large problem gets one pass in each call, and so improves from call to call.
 */
bool placement_optimize_from(struct placement_layout *layout, const struct placement_holders *start,
                             struct error *error);
