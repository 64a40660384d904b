/* Arrays that grow one item at a time, and need no count of their capacity. */
#pragma once

#include "common/base/memory.h"

/* Returns `items` with room for one more than `count`. The room doubles at each power of two. */
static inline void *growth_extend(void *items, size_t count, size_t item_size)
{
    return count & (count - 1) ? items : memory_resize(items, count ? 2 * count : 1, item_size);
}
