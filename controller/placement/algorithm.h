/* What each algorithm provides. The table in placement.c lists them. */
#pragma once

#include "controller/placement/layout.h"

struct placement_algorithm {
    const char *name;
    bool needs_demand;

    /* Adds replicas to an empty layout. */
    bool (*place)(struct placement_layout *layout, struct error *error);
};

extern const struct placement_algorithm placement_il2p;
extern const struct placement_algorithm placement_lat_cdn;
