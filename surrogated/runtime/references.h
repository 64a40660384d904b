/* A count of the owners of something that threads share. */
#pragma once

#include <assert.h>
#include <stdatomic.h>
#include <stdbool.h>

struct references {
    atomic_uint others; /* owners beside the first, so that zeroed memory has one owner */
};

static inline void references_add(struct references *references)
{
    atomic_fetch_add_explicit(&references->others, 1, memory_order_relaxed);
}

/* True if the caller was the last owner, and must free it. */
static inline bool references_drop(struct references *references)
{
    return atomic_fetch_sub_explicit(&references->others, 1, memory_order_acq_rel) == 0;
}
