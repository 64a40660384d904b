/* Random placement problems, and their latencies worked out the slow and obvious way. */
#pragma once

#include "controller/placement/placement.h"

enum {
    SAMPLE_SURROGATES = 8,
    SAMPLE_OBJECTS = 40,
    SAMPLE_ORIGINS = 3,
    SAMPLE_DEMANDS = 80,
    SAMPLE_PINS = 6,
    SAMPLE_PAIRS = SAMPLE_SURROGATES * SAMPLE_OBJECTS
};

/* It points into itself, so it must not move. */
struct sample {
    struct placement_problem problem;
    int64_t capacity[SAMPLE_SURROGATES];
    int64_t total_capacity[SAMPLE_SURROGATES];
    int64_t rtt[SAMPLE_SURROGATES * SAMPLE_SURROGATES];
    int64_t origin_rtt[SAMPLE_SURROGATES * SAMPLE_ORIGINS];
    struct placement_object objects[SAMPLE_OBJECTS];
    double spread[SAMPLE_OBJECTS];
    struct placement_demand demand[SAMPLE_DEMANDS];
    struct placement_replica pins[SAMPLE_PINS];

    /* [k][i], in whole numbers: what `spread` and `demand` add up to. */
    double requests[SAMPLE_OBJECTS][SAMPLE_SURROGATES];
    double total_requests;
    bool no_demand; /* then each pair has 1, where the library gives each object 1 */
};

/*
 * RTTs are asymmetric and capacities unequal. The seed also chooses between few distinct values,
 * which make ties, and many; and between spread requests, listed ones, both and none.
 */
void sample_draw(struct sample *sample, uint64_t seed, size_t surrogates, size_t objects);

/* Pins a few pairs that fit, sometimes the same one twice. */
void sample_pin(struct sample *sample, uint64_t seed);

/* d_ik in microseconds, where bit j of `holders` says that j holds k. */
double sample_latency(const struct sample *sample, size_t i, size_t k, unsigned holders);

/* Object k's part of cost_ms, by the problem's objective. */
double sample_cost_ms(const struct sample *sample, size_t k, unsigned holders);

/* Bit j of holders[k] says that j holds k. */
struct sample_layout {
    unsigned holders[SAMPLE_OBJECTS];
};

struct sample_layout sample_layout_of(const struct placement_replica *replicas, size_t count);
double sample_layout_cost_ms(const struct sample *sample, const struct sample_layout *layout);
int64_t sample_used(const struct sample *sample, const struct sample_layout *layout, size_t j);

/* Whether j lacks k and has room for it. */
bool sample_admits(const struct sample *sample, const struct sample_layout *layout, size_t k,
                   size_t j);

/* Whether it has the pins and fits. */
bool sample_feasible(const struct sample *sample, const struct sample_layout *layout);

/* Asserts that it is feasible, lists the pins first and no pair twice, and knows its cost. */
void sample_check(const struct sample *sample, const struct placement *placement);

/* Runs the algorithm and checks the result in that way. */
struct placement sample_run(const struct sample *sample, const char *algorithm);

/* The number of distinct pins, at which an algorithm's own replicas start. */
size_t sample_pin_count(const struct sample *sample);
