/*
 * The scores of objects that are not held, in 8 bytes each. A key has a place in one small bucket,
 * where a newcomer replaces the lowest score. Keys are told apart by their upper 32 bits, so among
 * four million ghosts one stranger in a thousand inherits a score. A zeroed table is empty.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct ghosts {
    struct ghost_bucket *buckets;
    size_t bucket_count;
    double base; /* scores are kept relative to it, so that a float holds them */
};

/* Makes room for about `count` scores, which will lie near `level`. Call it before ghosts_put. */
void ghosts_fit(struct ghosts *ghosts, size_t count, double level);

void ghosts_put(struct ghosts *ghosts, uint64_t key, double score);

/* Both give -INFINITY for an unknown key. The second forgets the key. */
double ghosts_find(const struct ghosts *ghosts, uint64_t key);
double ghosts_take(struct ghosts *ghosts, uint64_t key);

/* The part of a key that the table keeps. */
static inline uint32_t ghosts_tag(uint64_t key)
{
    return (uint32_t)(key >> 32);
}

void ghosts_visit(const struct ghosts *ghosts,
                  void (*visit)(void *context, uint32_t tag, double score), void *context);

void ghosts_free(struct ghosts *ghosts);
