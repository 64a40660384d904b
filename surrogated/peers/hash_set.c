#include "surrogated/peers/hash_set.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define CLASS_SHIFT 56
#define HASH_MASK ((UINT64_C(1) << CLASS_SHIFT) - 1)

/* Where the member is, or the free slot where it would go. */
static size_t probe(const struct hash_set *set, uint64_t member)
{
    size_t mask = set->slot_count - 1;
    size_t place = member & mask;
    while (set->slots[place] && (set->slots[place] ^ member) & HASH_MASK)
        place = (place + 1) & mask;
    return place;
}

void hash_set_reserve(struct hash_set *set, size_t count)
{
    if (count * 4 <= set->slot_count * 3)
        return;
    struct hash_set old = *set;
    for (set->slot_count = 16; count * 4 > set->slot_count * 3;)
        set->slot_count *= 2;
    set->slots = memory_zeroed(set->slot_count, sizeof *set->slots);
    for (size_t i = 0; i < old.slot_count; i++)
        if (old.slots[i])
            set->slots[probe(set, old.slots[i])] = old.slots[i];
    free(old.slots);
}

void hash_set_add(struct hash_set *set, uint64_t hash, uint8_t size_class)
{
    assert(size_class);
    hash_set_reserve(set, set->count + 1);
    uint64_t *slot = &set->slots[probe(set, hash)];
    set->count += *slot == 0;
    *slot = (uint64_t)size_class << CLASS_SHIFT | (hash & HASH_MASK);
}

/* Later members move back into the gap, so that no search ends early at it. */
void hash_set_remove(struct hash_set *set, uint64_t hash)
{
    if (!hash_set_find(set, hash))
        return;
    size_t mask = set->slot_count - 1;
    size_t gap = probe(set, hash);
    for (size_t place = (gap + 1) & mask; set->slots[place]; place = (place + 1) & mask) {
        size_t displacement = (place - set->slots[place]) & mask;
        if (displacement >= ((place - gap) & mask)) {
            set->slots[gap] = set->slots[place];
            gap = place;
        }
    }
    set->slots[gap] = 0;
    set->count--;
}

uint8_t hash_set_find(const struct hash_set *set, uint64_t hash)
{
    return set->count ? (uint8_t)(set->slots[probe(set, hash)] >> CLASS_SHIFT) : 0;
}

void hash_set_free(struct hash_set *set)
{
    free(set->slots);
    *set = (struct hash_set){0};
}
