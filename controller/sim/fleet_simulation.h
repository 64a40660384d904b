/*
 * Plays a trace against a whole fleet, which starts empty. docs/reference/plan-and-simulate.md says
 * what is left out.
 */
#pragma once

#include <jansson.h>

#include "common/cost/cost.h"
#include "common/policy/policy.h"
#include "controller/placement/placement.h"
#include "controller/sim/input/trace.h"

struct fleet_simulation {
    const struct trace *trace; /* whose sources are all surrogates */

    /* RTTs, bandwidth, the trace's objects, and each surrogate's whole `capacity`. */
    const struct placement_problem *problem;

    struct policy_options policy;
    const char *algorithm; /* NULL: nothing is pushed */
    double static_share;
    bool cooperates;
    bool charges_disk; /* an object takes what it would in the daemon's store, not just its size */
    double origin_weight;
    struct source_rule source_rule; /* without its toll */
    int64_t interval;
    int64_t half_life;
    int64_t warm_up; /* until then nothing is counted, and nothing placed */
    int64_t step;    /* of the figures over time, or 0 */
};

/* The figures, or NULL. */
json_t *fleet_simulation_run(const struct fleet_simulation *setup, const struct observer *observer,
                             struct error *error);
