/* Objects in falling order of a key. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct placement_rank {
    double key;
    uint32_t object;
};

/* Ties go to the lowest object. */
void placement_rank_sort(struct placement_rank *ranks, size_t count);
