/* A cache that makes the daemon's calls to the daemon's policy code. */
#include <stdlib.h>

#include "common/memory.h"
#include "controller/sim/cache_model.h"

struct product_cache {
    const struct trace *trace;
    struct policy *policy;
    int64_t capacity;
    int64_t room;
    struct item {
        struct policy_node node;
        bool held;
    } * items;
};

static void *product_create(const struct trace *trace, const struct policy_options *options)
{
    struct product_cache *cache = memory_allocate(sizeof *cache);
    *cache = (struct product_cache){
        .trace = trace,
        .policy = policy_create(options, trace->requests[0].time),
        .capacity = options->capacity,
        .room = options->capacity,
        .items = memory_zeroed(trace->inventory.names.count, sizeof *cache->items),
    };
    return cache;
}

static bool make_room(struct product_cache *cache, uint64_t key, int64_t size, int64_t now)
{
    int64_t lacking = size - cache->room;
    if (!policy_offer(cache->policy, key, size, lacking, now) ||
        policy_evictable_bytes(cache->policy, POLICY_VOLATILE, now) < lacking)
        return false;
    while (cache->room < size) {
        struct policy_node *victim = policy_victim(cache->policy, POLICY_VOLATILE, now);
        policy_remove(cache->policy, victim);
        CONTAINER_OF(victim, struct item, node)->held = false;
        cache->room += victim->size;
    }
    return true;
}

static bool product_request(void *context, size_t position)
{
    struct product_cache *cache = context;
    struct trace_request request = cache->trace->requests[position];
    struct item *item = &cache->items[request.object];
    if (item->held) {
        policy_request_keyed(cache->policy, &item->node, POLICY_NO_KEY, request.time);
        return true;
    }
    uint64_t key = cache->trace->inventory.names.items[request.object].hash;
    int64_t size = cache->trace->inventory.objects[request.object].size;
    policy_request_keyed(cache->policy, NULL, key, request.time);
    if (size <= cache->capacity && make_room(cache, key, size, request.time)) {
        policy_admit_keyed(cache->policy, &item->node, key, size, request.time);
        item->held = true;
        cache->room -= size;
    }
    return false;
}

static void product_destroy(void *context)
{
    struct product_cache *cache = context;
    policy_destroy(cache->policy);
    free(cache->items);
    free(cache);
}

const struct cache_model cache_model_product = {
    .create = product_create,
    .request = product_request,
    .destroy = product_destroy,
};
