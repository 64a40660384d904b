/*
 * What a layout costs a fleet that also caches: the clients' waiting and the toll on origin bytes,
 * with the dynamic partitions counted, and with the pushes and revalidations that the layout needs.
 *
 * The dynamic partitions are modelled as rp-cost would fill them, by gain per byte. But a cache
 * gets only what its own clients ask for, so only pairs with observed demand are open to it.
 */
#pragma once

#include "controller/placement/costing.h"

/* The mean cost of a request in milliseconds, if the fleet holds the pins and these replicas. */
bool placement_costing_total(const struct placement_costing *costing,
                             const struct placement_replica *replicas, size_t count,
                             double *total_ms, struct error *error);

/*
 * Cuts a layout that has the pins down to them and the replicas that earn their room, the most
 * valuable first. Those are worth more than what the cache would keep there, after their push and
 * their revalidations. What a full cache gets by itself is left to it. Sets total_cost_ms.
 */
bool placement_costing_prune(const struct placement_costing *costing, struct placement *placement,
                             struct error *error);
