/* How far this surrogate can trust what it holds. The agent's thread writes, and any thread reads.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "common/base/clock.h"

/* Zeroed at first. */
struct consistency {
    /*
     * The number of the fleet's last purge. The first rises before the cache takes that purge, and
     * is what we require of a peer; the second rises after, and is what we can promise one.
     */
    _Atomic int64_t purge_heard;
    _Atomic int64_t purge_applied;

    _Atomic int64_t lease_end; /* by clock_since_boot */
    atomic_bool needs_lease;   /* it is in a fleet */
    atomic_bool is_removed;
    atomic_bool is_duplicate; /* another process has its name, so it hears of no purge */
};

static inline bool consistency_lacks_lease(const struct consistency *consistency)
{
    return consistency->needs_lease && clock_since_boot() >= consistency->lease_end;
}

#define CONSISTENCY_DUPLICATE "Another running surrogate has the name of this one."
