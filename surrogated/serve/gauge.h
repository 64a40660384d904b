/* How busy this surrogate is. Each worker writes its own load, and the agent the rest. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

struct gauge {
    _Atomic double load; /* the busiest worker's, from 0 to 1 */
    _Atomic double shed; /* the share of its clients that should go elsewhere */
    size_t worker_count;
    _Atomic double worker_loads[];
};
