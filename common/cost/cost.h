/*
 * The one cost that chooses a miss's source, what the dynamic partition keeps, and the placement.
 *
 * A request costs its client's waiting time, plus a toll if it goes to the origin. Costs are in
 * microseconds. docs/research/cost.md gives the formulas.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/config/origin_bias.h"

#define COST_USUAL_WEIGHT 0.5
#define COST_USUAL_WEIGHT_TEXT "0.5"
#define COST_HIGHEST_WEIGHT 100

/* What stands in for a figure that is not measured yet. */
#define COST_ASSUMED_ORIGIN_RTT 100e3
#define COST_ASSUMED_SIZE (32.0 * KIB)
#define COST_ASSUMED_BANDWIDTH 1e8

/* Added to each surrogate's requests, so that the first counts do not say too much. */
#define COST_ASSUMED_REQUESTS 100

/* A zeroed one is free. */
struct toll {
    double per_byte; /* lambda */
    double least;
};

/* An object of the mean size pays `weight` times the mean RTT to the origin. */
struct toll toll_make(double weight, double mean_origin_rtt, double mean_size);

/* It is never above a minute, so that it can be added to an RTT in 32 bits. */
double toll_for(struct toll toll, int64_t size);

/* The fleet's, from each surrogate's estimate, which is 0 if it has none. It sorts them. */
double cost_bandwidth(double *estimates, size_t count);

/*
 * The part of one surrogate's count of requests for an object that chance does not explain, if the
 * object's popularity in the whole fleet leads to expect `common` of them.
 */
double cost_excess(double count, double common);

/*
 * What peers tell each other of an object's size: two classes for each doubling, from 1 up to
 * SIZE_CLASS_COUNT - 1. A class is either all large or all small, as the origin bias has it.
 */
enum {
    SIZE_CLASS_COUNT = 96
};

uint8_t size_class_of(int64_t size);

/* A size from the middle of the class. */
int64_t size_class_middle(uint8_t size_class);

/* How a miss chooses between the nearest holder and the origin: by the toll, or by a fixed bias. */
struct source_rule {
    struct toll toll;
    bool has_bias;
    struct origin_bias bias;
};

bool source_rule_prefers_peer(const struct source_rule *rule, uint8_t size_class, int64_t peer_rtt,
                              int64_t origin_rtt);
