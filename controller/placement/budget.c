#include "controller/placement/budget.h"

#include <sys/param.h>

#include "common/base/clock.h"

enum {
    USUAL_ROUNDS = 300
};

struct placement_budget placement_budget_start(const struct placement_problem *problem,
                                               int64_t usual)
{
    struct placement_budget budget = {clock_steady(), usual, USUAL_ROUNDS};
    if (problem->round_limit) {
        budget.duration = INT64_MAX;
        budget.rounds = problem->round_limit;
    }
    if (problem->time_budget)
        budget.duration = problem->time_budget;
    return budget;
}

struct placement_budget placement_budget_part(struct placement_budget budget, double part)
{
    if (budget.duration != INT64_MAX)
        budget.duration = MAX(1, (int64_t)((double)budget.duration * part));
    return budget;
}

double placement_budget_spent(struct placement_budget budget)
{
    if (budget.duration == INT64_MAX)
        return 0;
    return (double)(clock_steady() - budget.start) / (double)budget.duration;
}
