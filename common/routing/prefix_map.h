/*
 * Finds the longest of many prefixes that holds an address, by binary search. A zeroed map is
 * empty. Add to it, seal it once, and then any thread may search it.
 */
#pragma once

#include "common/base/networks.h"

enum {
    PREFIX_NONE = -1
};

struct prefix {
    struct network network;
    int32_t value;
    int32_t parent; /* the index of the longest prefix around this one, or PREFIX_NONE */
};

struct prefix_map {
    struct prefix *items;
    size_t count;
    size_t capacity;
};

struct prefix_match {
    int32_t value; /* or PREFIX_NONE */
    int scope;     /* all addresses that share this many of the 128 bits have the same match */
};

/* `network` has only zeros beyond its prefix. */
void prefix_map_add(struct prefix_map *map, const struct network *network, int32_t value);

/* If a network was added twice, returns the one with the higher value, and the map is of no use. */
const struct prefix *prefix_map_seal(struct prefix_map *map);

/* No IPv6 prefix holds an IPv4 address, not even ::/0. */
struct prefix_match prefix_map_find(const struct prefix_map *map, const struct network *host);

void prefix_map_free(struct prefix_map *map);
