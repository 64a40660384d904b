/* How busy this surrogate is, and whether it wants clients. Each worker writes its own load. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

struct gauge {
    const atomic_size_t *connections;
    _Atomic int64_t displaced;        /* idle connections, to make room for new ones */
    _Atomic int64_t quic_connections; /* whose handshake was completed */
    _Atomic int64_t quic_retries;
    _Atomic int64_t quic_handovers; /* datagrams that one worker gave to another */
    atomic_bool is_drained;         /* by an operator */
    _Atomic double shed;            /* the share of its clients that should go elsewhere */
    size_t worker_count;
    _Atomic double worker_loads[];
};

/* The busiest worker's, from 0 to 1. */
static inline double gauge_load(const struct gauge *gauge)
{
    double load = 0;
    for (size_t i = 0; i < gauge->worker_count; i++)
        load = MAX(load, gauge->worker_loads[i]);
    return MIN(load, 1);
}
