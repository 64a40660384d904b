/* A list of replicas, arranged by object. It takes far less memory than a table of all pairs. */
#pragma once

#include "controller/placement/placement.h"

/* Object k is on surrogates[start[k]] and those that follow, up to start[k + 1]; each once. */
struct placement_holders {
    size_t *start;
    uint32_t *surrogates;
};

/* The replicas must be in range. Call placement_holders_free whether or not it succeeds. */
bool placement_holders_build(struct placement_holders *holders,
                             const struct placement_problem *problem,
                             const struct placement_replica *replicas, size_t count,
                             struct error *error);
void placement_holders_free(struct placement_holders *holders);

static inline bool placement_holders_have(const struct placement_holders *holders, size_t k,
                                          size_t j)
{
    for (size_t entry = holders->start[k]; entry < holders->start[k + 1]; entry++)
        if (holders->surrogates[entry] == j)
            return true;
    return false;
}
