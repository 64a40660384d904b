#include "controller/placement/replica_set.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

static int compare_objects(const void *first, const void *second)
{
    const struct placement_replica *a = first, *b = second;
    return (a->object > b->object) - (a->object < b->object);
}

static int compare_replicas(const void *first, const void *second)
{
    const struct placement_replica *a = first, *b = second;
    return a->object != b->object ? compare_objects(a, b)
                                  : (a->surrogate > b->surrogate) - (a->surrogate < b->surrogate);
}

struct replica_set replica_set_make(const struct placement_replica *replicas, size_t count)
{
    struct replica_set set = {memory_zeroed(count + 1, sizeof *replicas), count};
    if (count)
        memcpy(set.sorted, replicas, count * sizeof *replicas);
    qsort(set.sorted, count, sizeof *replicas, compare_replicas);
    return set;
}

void replica_set_free(struct replica_set *set)
{
    free(set->sorted);
}

bool replica_set_has(const struct replica_set *set, struct placement_replica replica)
{
    return bsearch(&replica, set->sorted, set->count, sizeof replica, compare_replicas);
}

bool replica_set_has_object(const struct replica_set *set, uint32_t object)
{
    struct placement_replica replica = {.object = object};
    return bsearch(&replica, set->sorted, set->count, sizeof replica, compare_objects);
}
