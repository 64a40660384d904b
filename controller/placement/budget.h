/* How long a search may go on. */
#pragma once

#include "controller/placement/placement.h"

struct placement_budget {
    int64_t start;    /* by clock_steady */
    int64_t duration; /* INT64_MAX if the clock has no say */
    size_t rounds;
};

/* The problem's budget, from now. `usual` is the duration if the problem sets no limit. */
struct placement_budget placement_budget_start(const struct placement_problem *problem,
                                               int64_t usual);

/* The same, with only this part of the duration. */
struct placement_budget placement_budget_part(struct placement_budget budget, double part);

/* The part of the duration that has passed. */
double placement_budget_spent(struct placement_budget budget);
