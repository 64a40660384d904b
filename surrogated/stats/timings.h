/* How clients were answered, and how soon. Each loop adds to its own, and any thread sums. */
#pragma once

#include "common/daemon/metrics.h"
#include "common/protocol/source.h"

struct timings {
    struct histogram to_head[SOURCE_COUNT];
    struct histogram to_end[SOURCE_COUNT];
    _Atomic int64_t by_status[5]; /* 1xx to 5xx */
    char apart[64];               /* from the next loop's */
};

/* `to_end` is negative for a tunnel, whose end says nothing of a reply's speed. */
void timings_add(struct timings *own, enum source source, int status, int64_t to_head,
                 int64_t to_end);

void timings_write(const struct timings *all, size_t count, struct metrics *metrics);
