/* A round-trip time from its recent samples. A zeroed window has none. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define RTT_UNKNOWN INT64_C(-1)

enum {
    RTT_WINDOW = 16,
    /* The first sample includes connecting, and the second may be unlucky. */
    RTT_FIRST_SAMPLES = 3,
};

struct rtt_window {
    int64_t samples[RTT_WINDOW];
    size_t count; /* of all that were ever added */
};

/* The lesser of two times, of which either may be RTT_UNKNOWN. */
static inline int64_t rtt_least(int64_t a, int64_t b)
{
    return a == RTT_UNKNOWN || (b != RTT_UNKNOWN && b < a) ? b : a;
}

void rtt_add(struct rtt_window *window, int64_t sample);

/* The lower quartile, which queues and pauses do not reach. RTT_UNKNOWN with too few samples. */
int64_t rtt_estimate(const struct rtt_window *window);
