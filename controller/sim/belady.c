/*
 * Belady's rule, which knows the future: what is needed last goes first, and an object enters only
 * in place of those that are needed later than itself. No policy has more hits if all sizes are
 * equal. Otherwise it is a yardstick and no bound.
 */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/policy/ranking.h"
#include "controller/sim/cache_model.h"

struct belady {
    const struct trace *trace;
    int64_t room;
    size_t *next; /* [position]: that of the object's next request, or the trace's length */
    struct ranking ranking;
    struct item {
        struct policy_node node;
        bool held;
    } * items;
};

static void *belady_create(const struct trace *trace, const struct policy_options *options)
{
    size_t object_count = trace->inventory.names.count;
    struct belady *belady = memory_zeroed(1, sizeof *belady);
    belady->trace = trace;
    belady->room = options->capacity;
    belady->items = memory_zeroed(object_count, sizeof *belady->items);
    belady->next = memory_zeroed(trace->count, sizeof *belady->next);
    size_t *seen = memory_zeroed(object_count, sizeof *seen);
    for (size_t i = trace->count; i-- > 0;) {
        size_t *later = &seen[trace->requests[i].object];
        belady->next[i] = *later ? *later : trace->count;
        *later = i;
    }
    free(seen);
    return belady;
}

static void release(struct belady *belady, size_t slot)
{
    struct policy_node *node = ranking_take(&belady->ranking, slot).node;
    CONTAINER_OF(node, struct item, node)->held = false;
    belady->room += node->size;
}

static bool belady_request(void *cache, size_t position)
{
    struct belady *belady = cache;
    uint32_t object = belady->trace->requests[position].object;
    struct item *item = &belady->items[object];
    bool hit = item->held;
    if (hit)
        release(belady, item->node.slot);
    int64_t size = belady->trace->inventory.objects[object].size;
    int64_t lacking = size - belady->room;
    double rank = -(double)belady->next[position];
    if (belady->next[position] == belady->trace->count ||
        ranking_bytes_below(&belady->ranking, rank, lacking) < lacking)
        return hit;
    while (belady->room < size)
        release(belady, 0);
    *item = (struct item){{.size = size}, .held = true};
    belady->room -= size;
    ranking_add(&belady->ranking, (struct ranking_entry){rank, .node = &item->node});
    return hit;
}

static void belady_destroy(void *cache)
{
    struct belady *belady = cache;
    ranking_free(&belady->ranking);
    free(belady->items);
    free(belady->next);
    free(belady);
}

const struct cache_model cache_model_belady = {"belady", belady_create, belady_request,
                                               belady_destroy};
