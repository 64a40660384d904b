#include "common/policy/ranking.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

/* Each level costs a write to a node elsewhere in memory, so the tree is wide and low. */
enum {
    CHILDREN = 4,
    MOST_LEVELS = 17,
    SPARE_ENTRIES = 64
};

_Static_assert(sizeof(struct ranking_entry) <= 32 && sizeof(struct policy_node) <= 16,
               "docs/research/eviction-policies.md states these sizes");

static void fit_capacity(struct ranking *ranking)
{
    size_t spare = ranking->count / 8 + SPARE_ENTRIES;
    if (ranking->count < ranking->capacity && ranking->capacity < ranking->count + 2 * spare)
        return;
    ranking->capacity = ranking->count + spare;
    ranking->entries = memory_resize(ranking->entries, ranking->capacity, sizeof *ranking->entries);
}

static void put(struct ranking *ranking, size_t slot, struct ranking_entry entry)
{
    ranking->entries[slot] = entry;
    entry.node->slot = (uint32_t)slot;
}

static bool is_lower(const struct ranking_entry *a, const struct ranking_entry *b)
{
    return a->rank < b->rank || (a->rank == b->rank && a->score < b->score);
}

void ranking_settle(struct ranking *ranking, size_t slot)
{
    const struct ranking_entry *entries = ranking->entries;
    struct ranking_entry entry = entries[slot];
    while (slot > 0 && is_lower(&entry, &entries[(slot - 1) / CHILDREN])) {
        put(ranking, slot, entries[(slot - 1) / CHILDREN]);
        slot = (slot - 1) / CHILDREN;
    }
    for (size_t first; (first = CHILDREN * slot + 1) < ranking->count;) {
        size_t lowest = first;
        for (size_t child = first + 1; child < MIN(first + CHILDREN, ranking->count); child++)
            lowest = is_lower(&entries[child], &entries[lowest]) ? child : lowest;
        if (!is_lower(&entries[lowest], &entry))
            break;
        put(ranking, slot, entries[lowest]);
        slot = lowest;
    }
    put(ranking, slot, entry);
}

void ranking_add(struct ranking *ranking, struct ranking_entry entry)
{
    assert(ranking->count < UINT32_MAX);
    fit_capacity(ranking);
    ranking->entries[ranking->count++] = entry;
    ranking_settle(ranking, ranking->count - 1);
}

struct ranking_entry ranking_take(struct ranking *ranking, size_t slot)
{
    assert(slot < ranking->count);
    struct ranking_entry entry = ranking->entries[slot];
    if (slot < --ranking->count) {
        ranking->entries[slot] = ranking->entries[ranking->count];
        ranking_settle(ranking, slot);
    }
    fit_capacity(ranking);
    return entry;
}

int64_t ranking_bytes_below(const struct ranking *ranking, double rank, int64_t enough)
{
    size_t waiting[CHILDREN * MOST_LEVELS] = {0};
    size_t waiting_count = 1;
    int64_t bytes = 0;
    while (waiting_count && bytes < enough) {
        size_t slot = waiting[--waiting_count];
        if (slot >= ranking->count || ranking->entries[slot].rank >= rank)
            continue;
        bytes += ranking->entries[slot].node->size;
        for (size_t child = 1; child <= CHILDREN; child++)
            waiting[waiting_count++] = CHILDREN * slot + child;
    }
    return bytes;
}

void ranking_free(struct ranking *ranking)
{
    free(ranking->entries);
    *ranking = (struct ranking){0};
}
