/* A cache that makes the daemon's calls to the daemon's policy code. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/sim/cache_model.h"
#include "controller/sim/stores.h"

struct product_cache {
    const struct trace *trace;
    int64_t capacity;
    struct store_model store;
    struct copy *copies;
};

static void *product_create(const struct trace *trace, const struct policy_options *options)
{
    struct product_cache *cache = memory_allocate(sizeof *cache);
    *cache = (struct product_cache){
        .trace = trace,
        .capacity = options->capacity,
        .store = {policy_create(options, trace->requests[0].time), .room = options->capacity},
        .copies = memory_zeroed(trace->inventory.names.count, sizeof *cache->copies),
    };
    return cache;
}

static bool product_request(void *context, size_t position)
{
    struct product_cache *cache = context;
    struct trace_request request = cache->trace->requests[position];
    struct copy *copy = &cache->copies[request.object];
    if (copy->is_held) {
        policy_request_keyed(cache->store.policy, &copy->node, POLICY_NO_KEY, request.time);
        return true;
    }
    const struct inventory *inventory = &cache->trace->inventory;
    struct stored stored = {request.object, inventory->names.items[request.object].hash,
                            inventory->objects[request.object].size};
    policy_request_keyed(cache->store.policy, NULL, stored.key, request.time);
    if (stored.footprint <= cache->capacity)
        store_model_admit(&cache->store, copy, stored, false, POLICY_VOLATILE, request.time);
    return false;
}

static void product_destroy(void *context)
{
    struct product_cache *cache = context;
    policy_destroy(cache->store.policy);
    free(cache->copies);
    free(cache);
}

const struct cache_model cache_model_product = {
    .create = product_create,
    .request = product_request,
    .destroy = product_destroy,
};
