#include "controller/placement/heap.h"

#include <stdlib.h>

#include "controller/placement/model.h"

bool placement_heap_start(struct placement_heap *heap, size_t limit, struct error *error)
{
    *heap = (struct placement_heap){
        .entries = placement_allocate(limit, 1, sizeof *heap->entries, error),
        .positions = placement_allocate(limit, 1, sizeof *heap->positions, error),
    };
    return heap->entries && heap->positions;
}

void placement_heap_free(struct placement_heap *heap)
{
    free(heap->entries);
    free(heap->positions);
}

static bool precedes(struct placement_heap_entry a, struct placement_heap_entry b)
{
    return a.key != b.key ? a.key > b.key : a.item < b.item;
}

static void put(struct placement_heap *heap, size_t index, struct placement_heap_entry entry)
{
    heap->entries[index] = entry;
    heap->positions[entry.item] = (uint32_t)index + 1;
}

/* Moves a hole up or down from `index` until the entry belongs in it. */
static void settle(struct placement_heap *heap, size_t index, struct placement_heap_entry entry)
{
    while (index > 0 && precedes(entry, heap->entries[(index - 1) / 2])) {
        put(heap, index, heap->entries[(index - 1) / 2]);
        index = (index - 1) / 2;
    }
    for (size_t child = 2 * index + 1; child < heap->count; child = 2 * index + 1) {
        if (child + 1 < heap->count && precedes(heap->entries[child + 1], heap->entries[child]))
            child++;
        if (!precedes(heap->entries[child], entry))
            break;
        put(heap, index, heap->entries[child]);
        index = child;
    }
    put(heap, index, entry);
}

void placement_heap_set(struct placement_heap *heap, uint32_t item, double key)
{
    size_t index = heap->positions[item] ? heap->positions[item] - 1 : heap->count++;
    settle(heap, index, (struct placement_heap_entry){.key = key, .item = item});
}

void placement_heap_remove(struct placement_heap *heap, uint32_t item)
{
    size_t position = heap->positions[item];
    if (position == 0)
        return;
    heap->positions[item] = 0;
    if (position - 1 != --heap->count)
        settle(heap, position - 1, heap->entries[heap->count]);
}
