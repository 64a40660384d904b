#include "common/policy/ghosts.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    WAYS = 8,
    FARTHEST_LEVEL = 32
};

struct ghost_bucket {
    struct ghost {
        uint32_t tag; /* 0: the place is free */
        float score;
    } ways[WAYS];
};

/* The tag alone picks the bucket, so that the table can be resized without the keys. */
static struct ghost *ways_of(const struct ghosts *ghosts, uint32_t tag)
{
    return ghosts->buckets[(uint64_t)tag * ghosts->bucket_count >> 32].ways;
}

static struct ghost *find(const struct ghosts *ghosts, uint32_t tag)
{
    if (!tag || !ghosts->bucket_count)
        return NULL;
    struct ghost *ways = ways_of(ghosts, tag);
    for (size_t i = 0; i < WAYS; i++)
        if (ways[i].tag == tag)
            return &ways[i];
    return NULL;
}

static struct ghost *weakest(const struct ghosts *ghosts, uint32_t tag)
{
    struct ghost *ways = ways_of(ghosts, tag);
    struct ghost *lowest = ways;
    for (size_t i = 0; i < WAYS; i++) {
        if (!ways[i].tag)
            return &ways[i];
        lowest = ways[i].score < lowest->score ? &ways[i] : lowest;
    }
    return lowest;
}

void ghosts_fit(struct ghosts *ghosts, size_t count, double level)
{
    size_t wanted = count / WAYS + 1;
    if (ghosts->bucket_count >= wanted - wanted / 5 &&
        ghosts->bucket_count <= wanted + wanted / 4 && level - ghosts->base < FARTHEST_LEVEL)
        return;
    struct ghosts old = *ghosts;
    *ghosts = (struct ghosts){memory_zeroed(wanted, sizeof *ghosts->buckets), wanted, level};
    for (size_t i = 0; i < old.bucket_count * WAYS; i++) {
        struct ghost ghost = old.buckets[i / WAYS].ways[i % WAYS];
        if (!ghost.tag)
            continue;
        ghost.score = (float)(ghost.score + old.base - level);
        struct ghost *place = weakest(ghosts, ghost.tag);
        if (!place->tag || place->score < ghost.score)
            *place = ghost;
    }
    ghosts_free(&old);
}

void ghosts_put(struct ghosts *ghosts, uint64_t key, double score)
{
    uint32_t tag = ghosts_tag(key);
    if (!tag)
        return;
    struct ghost *ghost = find(ghosts, tag);
    *(ghost ? ghost : weakest(ghosts, tag)) = (struct ghost){tag, (float)(score - ghosts->base)};
}

double ghosts_find(const struct ghosts *ghosts, uint64_t key)
{
    const struct ghost *ghost = find(ghosts, ghosts_tag(key));
    return ghost ? ghost->score + ghosts->base : -INFINITY;
}

double ghosts_take(struct ghosts *ghosts, uint64_t key)
{
    struct ghost *ghost = find(ghosts, ghosts_tag(key));
    if (!ghost)
        return -INFINITY;
    ghost->tag = 0;
    return ghost->score + ghosts->base;
}

void ghosts_visit(const struct ghosts *ghosts,
                  void (*visit)(void *context, uint32_t tag, double score), void *context)
{
    for (size_t i = 0; i < ghosts->bucket_count * WAYS; i++) {
        struct ghost ghost = ghosts->buckets[i / WAYS].ways[i % WAYS];
        if (ghost.tag)
            visit(context, ghost.tag, ghost.score + ghosts->base);
    }
}

void ghosts_free(struct ghosts *ghosts)
{
    free(ghosts->buckets);
    *ghosts = (struct ghosts){0};
}
