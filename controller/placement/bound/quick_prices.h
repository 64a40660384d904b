/* A start for the ascent on large problems: prices close to the best, in one pass. */
#pragma once

#include "controller/placement/bound/ascent.h"

/* A small problem is done sooner than the estimates that this needs. */
bool placement_quick_prices_pay(const struct placement_model *model);

/* Objects that the budget leaves no time for get crude prices. The bound holds all the same. */
bool placement_quick_prices(struct placement_ascent *ascent, struct placement_budget budget,
                            struct error *error);
