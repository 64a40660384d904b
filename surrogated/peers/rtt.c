#include "surrogated/peers/rtt.h"

void rtt_add(struct rtt_window *window, int64_t sample)
{
    window->samples[window->count++ % RTT_WINDOW] = sample;
}

int64_t rtt_estimate(const struct rtt_window *window)
{
    if (window->count < RTT_FIRST_SAMPLES)
        return RTT_UNKNOWN;
    size_t count = window->count < RTT_WINDOW ? window->count : RTT_WINDOW;
    int64_t sorted[RTT_WINDOW];
    for (size_t i = 0; i < count; i++) {
        size_t place = i;
        for (; place > 0 && sorted[place - 1] > window->samples[i]; place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = window->samples[i];
    }
    return sorted[(count - 1) / 4];
}
