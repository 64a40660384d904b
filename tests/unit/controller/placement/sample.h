/* Random placement problems, and their latencies worked out the slow and obvious way. */
#pragma once

#include "controller/placement/placement.h"

enum {
    SAMPLE_SURROGATES = 8,
    SAMPLE_OBJECTS = 40,
    SAMPLE_ORIGINS = 3,
    SAMPLE_DEMANDS = 80
};

/* It points into itself, so it must not move. */
struct sample {
    struct placement_problem problem;
    int64_t capacity[SAMPLE_SURROGATES];
    int64_t rtt[SAMPLE_SURROGATES * SAMPLE_SURROGATES];
    int64_t origin_rtt[SAMPLE_SURROGATES * SAMPLE_ORIGINS];
    struct placement_object objects[SAMPLE_OBJECTS];
    double spread[SAMPLE_OBJECTS];
    struct placement_demand demand[SAMPLE_DEMANDS];

    /* [k][i], in whole numbers: what `spread` and `demand` add up to. */
    double requests[SAMPLE_OBJECTS][SAMPLE_SURROGATES];
    double total_requests;
};

/*
 * RTTs are asymmetric and capacities unequal. The seed also chooses between few distinct values,
 * which make ties, and many; and between spread requests, listed ones, both and none.
 */
void sample_draw(struct sample *sample, uint64_t seed, size_t surrogates, size_t objects);

/* d_ik in microseconds, where bit j of `holders` says that j holds k. */
double sample_latency(const struct sample *sample, size_t i, size_t k, unsigned holders);

/* Object k's part of cost_ms. */
double sample_cost_ms(const struct sample *sample, size_t k, unsigned holders);
