#include "controller/placement/ranking.h"

#include <stdlib.h>

static int compare_ranks(const void *left, const void *right)
{
    const struct placement_rank *a = left;
    const struct placement_rank *b = right;
    if (a->key != b->key)
        return a->key > b->key ? -1 : 1;
    return (a->object > b->object) - (a->object < b->object);
}

void placement_rank_sort(struct placement_rank *ranks, size_t count)
{
    qsort(ranks, count, sizeof *ranks, compare_ranks);
}
