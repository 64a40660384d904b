#include "controller/placement/bound/knapsack.h"

/* Items [0, equal_start) are denser than the pivot, and [equal_end, count) less dense. */
struct partition {
    size_t equal_start;
    size_t equal_end;
    double denser_bytes;
    double equal_bytes;
};

static struct partition partition_items(struct placement_knapsack_item *items, size_t count,
                                        double pivot)
{
    struct partition parts = {.equal_end = count};
    for (size_t next = 0; next < parts.equal_end;) {
        struct placement_knapsack_item item = items[next];
        if (item.density > pivot) {
            parts.denser_bytes += item.size;
            items[next++] = items[parts.equal_start];
            items[parts.equal_start++] = item;
        } else if (item.density < pivot) {
            items[next] = items[--parts.equal_end];
            items[parts.equal_end] = item;
        } else {
            parts.equal_bytes += item.size;
            next++;
        }
    }
    return parts;
}

/* Quickselect by weight. Pivots follow a fixed pseudo-random sequence, so that runs repeat. */
struct placement_knapsack_cut placement_knapsack_solve(struct placement_knapsack_item *items,
                                                       size_t count, double capacity)
{
    uint64_t draw = 0;
    while (count) {
        draw += UINT64_C(0x9e3779b97f4a7c15);
        double pivot = items[(draw >> 32) % count].density;
        struct partition parts = partition_items(items, count, pivot);
        if (parts.denser_bytes > capacity) {
            count = parts.equal_start;
            continue;
        }
        capacity -= parts.denser_bytes;
        if (parts.equal_bytes >= capacity)
            return (struct placement_knapsack_cut){pivot, capacity / parts.equal_bytes};
        capacity -= parts.equal_bytes;
        items += parts.equal_end;
        count -= parts.equal_end;
    }
    return (struct placement_knapsack_cut){0, 0};
}
