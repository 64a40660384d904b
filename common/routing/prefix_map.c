#include "common/routing/prefix_map.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

void prefix_map_add(struct prefix_map *map, const struct network *network, int32_t value)
{
    if (map->count == map->capacity) {
        map->capacity = MAX(16, 2 * map->capacity);
        map->items = memory_resize(map->items, map->capacity, sizeof *map->items);
    }
    map->items[map->count++] = (struct prefix){*network, value, PREFIX_NONE};
}

static int compare_networks(const struct network *a, const struct network *b)
{
    int order = memcmp(a->bytes, b->bytes, sizeof a->bytes);
    return order ? order : a->bits - b->bits;
}

static int compare_prefixes(const void *left, const void *right)
{
    const struct prefix *a = left;
    const struct prefix *b = right;
    int order = compare_networks(&a->network, &b->network);
    return order ? order : (a->value > b->value) - (a->value < b->value);
}

/* Prefixes nest or are apart. So all that hold `inner` are around the last that sorts before it. */
static int32_t climb(const struct prefix_map *map, int32_t index, const struct network *inner)
{
    while (index != PREFIX_NONE && !network_contains(&map->items[index].network, inner))
        index = map->items[index].parent;
    return index;
}

const struct prefix *prefix_map_seal(struct prefix_map *map)
{
    if (map->count)
        qsort(map->items, map->count, sizeof *map->items, compare_prefixes);
    for (size_t i = 1; i < map->count; i++) {
        struct prefix *prefix = &map->items[i];
        if (compare_networks(&prefix[-1].network, &prefix->network) == 0)
            return prefix;
        prefix->parent = climb(map, (int32_t)i - 1, &prefix->network);
    }
    return NULL;
}

static size_t count_up_to(const struct prefix_map *map, const struct network *host)
{
    size_t low = 0;
    for (size_t high = map->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_networks(&map->items[middle].network, host) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The bits that it takes to tell whether the host is in the prefix. */
static int deciding_bits(const struct prefix *prefix, const struct network *host)
{
    int common = network_common_bits(&prefix->network, host);
    return MIN(common + 1, prefix->network.bits);
}

struct prefix_match prefix_map_find(const struct prefix_map *map, const struct network *host)
{
    struct prefix_match match = {PREFIX_NONE, 0};
    size_t before = count_up_to(map, host);
    int32_t found = climb(map, (int32_t)before - 1, host);
    if (found != PREFIX_NONE && network_is_v4(&map->items[found].network) == network_is_v4(host))
        match.value = map->items[found].value;
    /* What tells the host from its two neighbours tells it from all that lie further off. */
    int below = before > 0 ? deciding_bits(&map->items[before - 1], host) : 0;
    int above = before < map->count ? deciding_bits(&map->items[before], host) : 0;
    match.scope = MAX(below, above);
    return match;
}

void prefix_map_free(struct prefix_map *map)
{
    free(map->items);
    *map = (struct prefix_map){0};
}
