/* Objects and how often each surrogate is asked for them, in the form that a placement takes. */
#pragma once

#include "controller/placement/placement.h"
#include "controller/sim/input/trace.h"

/* A zeroed one is empty. */
struct demand {
    struct inventory inventory;
    double *spread; /* [object]: requests that name no surrogate */
    struct placement_demand *pairs;
    size_t pair_count;
    double requests;
    size_t skipped_lines;
};

/* Reads a table of path, size and requests, and perhaps surrogate and site. */
bool demand_read(struct demand *demand, const char *path, const struct names *surrogates,
                 const struct observer *observer, struct error *error);

/* Counts a finished trace, whose sources are surrogates or NAMES_NONE, and empties it. */
void demand_count(struct demand *demand, struct trace *trace);

void demand_free(struct demand *demand);
