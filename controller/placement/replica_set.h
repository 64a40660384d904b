/* Replicas by their indices, for asking whether a layout has one. */
#pragma once

#include "controller/placement/placement.h"

struct replica_set {
    struct placement_replica *sorted;
    size_t count;
};

struct replica_set replica_set_make(const struct placement_replica *replicas, size_t count);
void replica_set_free(struct replica_set *set);

bool replica_set_has(const struct replica_set *set, struct placement_replica replica);

/* On any surrogate. */
bool replica_set_has_object(const struct replica_set *set, uint32_t object);
