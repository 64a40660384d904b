/* Turns a surrogate's load into the share of clients that it passes on. The clock is passed in. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A zeroed meter is idle. */
struct load_meter {
    double smoothed;
    double shed;
    bool has_sample;
    int64_t sampled_at;
    int64_t stepped_at;
};

/*
 * Takes a load from 0 to 1, about once a second, and returns the share to shed. That is never all:
 * the load of a surrogate without clients would not tell how many it can bear.
 */
double load_meter_add(struct load_meter *meter, double load, int64_t now);
