/* An indexed max-heap of the numbers below a limit, whose keys can both rise and fall. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

struct placement_heap_entry {
    double key;
    uint32_t item;
};

/* entries[0] has the largest key, and among equal keys the lowest item. */
struct placement_heap {
    struct placement_heap_entry *entries;
    uint32_t *positions; /* [item]: its index in `entries` plus 1, or 0 if it is absent */
    size_t count;
};

/* Call placement_heap_free whether or not it succeeds. */
bool placement_heap_start(struct placement_heap *heap, size_t limit, struct error *error);
void placement_heap_free(struct placement_heap *heap);

/* Adds the item, or changes its key. */
void placement_heap_set(struct placement_heap *heap, uint32_t item, double key);

/* Does nothing if the item is absent. */
void placement_heap_remove(struct placement_heap *heap, uint32_t item);
