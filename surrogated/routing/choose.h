/* The rules of the router's choice. Pure, so surrogates that know the same choose the same. */
#pragma once

#include "surrogated/routing/geo.h"
#include "surrogated/routing/route_table.h"
#include "surrogated/routing/router.h"

struct health {
    bool is_own;
    bool answers;
    double shed;
};

struct choose_from {
    struct route_table *table;
    struct health **health; /* one for each member of the table */
    struct geo *geo;        /* or NULL */
};

/* As router_choose. */
bool choose_surrogate(const struct choose_from *from, const struct address *client,
                      enum router_need need, struct router_choice *choice);
