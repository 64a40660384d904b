/*
 * Greedy-Dual-Size-Frequency with a cost of 1, which works for hits: an object's priority is
 * L + requests / size, the lowest goes, and L becomes the priority of what went. Requests count
 * from the admission. Of equals, the least recently used goes.
 */
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/policy/ranking.h"
#include "controller/sim/cache_model.h"

struct gdsf {
    const struct trace *trace;
    int64_t capacity;
    int64_t used;
    double inflation; /* L */
    struct ranking ranking;
    struct item {
        struct policy_node node;
        size_t requests; /* 0: not held */
    } * items;
};

static void *gdsf_create(const struct trace *trace, const struct policy_options *options)
{
    struct gdsf *gdsf = memory_zeroed(1, sizeof *gdsf);
    gdsf->trace = trace;
    gdsf->capacity = options->capacity;
    gdsf->items = memory_zeroed(trace->inventory.names.count, sizeof *gdsf->items);
    return gdsf;
}

static bool gdsf_request(void *cache, size_t position)
{
    struct gdsf *gdsf = cache;
    uint32_t object = gdsf->trace->requests[position].object;
    int64_t size = gdsf->trace->inventory.objects[object].size;
    if (size > gdsf->capacity)
        return false;
    struct item *item = &gdsf->items[object];
    bool hit = item->requests++ > 0;
    if (hit)
        ranking_take(&gdsf->ranking, item->node.slot);
    else
        gdsf->used += size;
    while (gdsf->used > gdsf->capacity) {
        struct ranking_entry lowest = ranking_take(&gdsf->ranking, 0);
        gdsf->inflation = lowest.rank;
        gdsf->used -= lowest.node->size;
        CONTAINER_OF(lowest.node, struct item, node)->requests = 0;
    }
    item->node.size = size;
    double priority = gdsf->inflation + (double)item->requests / (double)MAX(size, 1);
    ranking_add(&gdsf->ranking,
                (struct ranking_entry){priority, (double)position, .node = &item->node});
    return hit;
}

static void gdsf_destroy(void *cache)
{
    struct gdsf *gdsf = cache;
    ranking_free(&gdsf->ranking);
    free(gdsf->items);
    free(gdsf);
}

const struct cache_model cache_model_gdsf = {"gdsf", gdsf_create, gdsf_request, gdsf_destroy};
