/* In which order a request tries the origins of one pool. Any thread may use it. */
#pragma once

#include <stdatomic.h>

#include "common/site/origin_pool.h"
#include "surrogated/runtime/references.h"

/* What all loops know of one origin. It lasts for as long as the site's pool lists its URL. */
struct origin_state {
    struct references references;
    uint64_t url_hash;
    _Atomic int64_t avoided_until; /* steady */
    atomic_int busy;               /* requests at it; counted only for least-busy */
    atomic_bool is_unhealthy;      /* by its health check */
    atomic_bool wants_host_as_tls_name;
};

struct balancer {
    const struct origin_pool *pool;
    atomic_uint turn;
    struct origin_state *states[POOL_MAX_ORIGINS]; /* in the order of the pool's origins */
};

/* Indexes of a pool's origins. */
struct origin_order {
    uint8_t items[POOL_MAX_ORIGINS];
    size_t count;
};

/* `earlier` is that of the pool's last definition, or NULL. The origins in both share a state. */
void balancer_init(struct balancer *balancer, const struct origin_pool *pool,
                   const struct balancer *earlier);
void balancer_free(struct balancer *balancer);

/*
 * Takes a turn. Origins that failed lately come last. Unhealthy ones are left out, unless all are.
 * `hash` is that of the cache key.
 */
struct origin_order balancer_choose(struct balancer *balancer, uint64_t hash, int64_t now);

/* The origin could not be reached, or timed out. */
void balancer_note_failure(struct origin_state *state, int64_t now);
