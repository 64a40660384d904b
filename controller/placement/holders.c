#include "controller/placement/holders.h"

#include <stdlib.h>

#include "controller/placement/check.h"

/* seen[j] is 1 more than the last object that was found on j. */
static void drop_repeats(struct placement_holders *holders, size_t object_count, size_t *seen)
{
    size_t kept = 0;
    for (size_t k = 0; k < object_count; k++) {
        size_t entry = holders->start[k];
        holders->start[k] = kept;
        for (; entry < holders->start[k + 1]; entry++) {
            uint32_t j = holders->surrogates[entry];
            if (seen[j] != k + 1)
                holders->surrogates[kept++] = j;
            seen[j] = k + 1;
        }
    }
    holders->start[object_count] = kept;
}

bool placement_holders_build(struct placement_holders *holders,
                             const struct placement_problem *problem,
                             const struct placement_replica *replicas, size_t count,
                             struct error *error)
{
    *holders = (struct placement_holders){
        .start = placement_allocate(problem->object_count + 1, 1, sizeof *holders->start, error),
        .surrogates = placement_allocate(count, 1, sizeof *holders->surrogates, error),
    };
    size_t *seen = placement_allocate(problem->surrogate_count, 1, sizeof *seen, error);
    bool built = holders->start && holders->surrogates && seen;
    if (built) {
        for (size_t entry = 0; entry < count; entry++)
            holders->start[replicas[entry].object]++;
        for (size_t k = 0; k < problem->object_count; k++)
            holders->start[k + 1] += holders->start[k];
        for (size_t entry = count; entry-- > 0;) {
            size_t slot = --holders->start[replicas[entry].object];
            holders->surrogates[slot] = replicas[entry].surrogate;
        }
        drop_repeats(holders, problem->object_count, seen);
    }
    free(seen);
    return built;
}

void placement_holders_free(struct placement_holders *holders)
{
    free(holders->start);
    free(holders->surrogates);
}
