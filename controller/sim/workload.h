/* Seeded requests for a site. docs/reference/generate-and-replay.md describes the models. */
#pragma once

#include "controller/sim/input/trace.h"
#include "controller/sim/pages.h"

enum workload_model {
    WORKLOAD_ZIPF,
    WORKLOAD_WALK,
    WORKLOAD_MEDIA
};

struct workload {
    enum workload_model model;
    size_t requests;
    int64_t duration;
    size_t surrogates;
    double zipf;
    double regional; /* the share of draws that follow the surrogate's own ranking */
    double crowd;    /* the share of all requests that a flash crowd makes */
    int64_t crowd_start;
    int64_t crowd_length; /* it ends within the duration */
    uint64_t seed;
};

/* Adds the requests, out of order, to a trace that has none. Its objects are the site's. */
void workload_make(struct trace *trace, const struct pages *site, const struct workload *workload);
