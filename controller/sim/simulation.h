/*
 * Plays a trace against one cache, which starts empty. An object is charged its size alone, never
 * expires, and is in the cache as soon as it has been asked for.
 */
#pragma once

#include "common/policy/policy.h"
#include "controller/sim/input/trace.h"

struct simulation_result {
    size_t hits;
    double hit_bytes;
    double requested_bytes;
};

/* The product's policies, then the yardsticks. NULL once `index` is past the last. */
const char *simulation_policy_name(size_t index);

/* By enum policy_objective, and likewise. */
const char *simulation_objective_name(size_t index);

/* `options` has one of those names. */
struct simulation_result simulation_run(const struct trace *trace,
                                        const struct policy_options *options,
                                        const struct observer *observer);
