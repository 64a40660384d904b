/* How requests were served, summed up alike for a live fleet and a simulated one. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "common/protocol/source.h"

struct score {
    int64_t time; /* since the trace's first request */
    int64_t size;
    int64_t wait;
    enum source source;
};

/* Set `step` for figures over time, and leave the rest zero. */
struct scorecard {
    int64_t step;
    struct score_sums {
        double requests[SOURCE_COUNT];
        double bytes[SOURCE_COUNT];
        double wait;
    } all, *steps;
    size_t step_count;
    int64_t *waits;
    size_t count;
};

void scorecard_add(struct scorecard *card, struct score score);

/* The figures, which are null where there was nothing to measure. It frees the card. */
json_t *scorecard_finish(struct scorecard *card);
