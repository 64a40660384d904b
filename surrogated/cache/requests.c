/* Hands requests to the policy in batches, so that a hit takes no lock that all workers share. */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>

#include "common/clock.h"

void cache_count_request(struct cache *cache, uint64_t hash, uint64_t variant_hash)
{
    struct counted_request request = {hash, variant_hash, clock_steady()};
    struct request_batch *batch = &cache->batches[loop_index()];
    pthread_mutex_lock(&batch->lock);
    batch->requests[batch->count++] = request;
    bool is_full = batch->count == BATCH_SIZE;
    pthread_mutex_unlock(&batch->lock);
    if (is_full)
        cache_flush_requests(cache);
}

static int compare_times(const void *left, const void *right)
{
    const struct counted_request *a = left;
    const struct counted_request *b = right;
    return (a->time > b->time) - (a->time < b->time);
}

/* In the order in which they came, so that what is evicted does not depend on who served what. */
static size_t merge_batches(struct cache *cache)
{
    size_t count = 0;
    size_t sources = 0;
    for (size_t i = 0; i < cache->options.loop_count; i++) {
        struct request_batch *batch = &cache->batches[i];
        pthread_mutex_lock(&batch->lock);
        memcpy(cache->merged + count, batch->requests, batch->count * sizeof *batch->requests);
        count += batch->count;
        sources += batch->count > 0;
        batch->count = 0;
        pthread_mutex_unlock(&batch->lock);
    }
    if (sources > 1)
        qsort(cache->merged, count, sizeof *cache->merged, compare_times);
    return count;
}

void cache_flush_requests(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    size_t count = merge_batches(cache);
    for (size_t i = 0; i < count; i++) {
        const struct counted_request *request = &cache->merged[i];
        struct entry *entry = entry_find_variant(cache, request->hash, request->variant_hash);
        policy_request(cache->policy, entry ? &entry->node : NULL, request->time);
        if (entry)
            memory_tier_touch(cache, entry);
    }
    pthread_mutex_unlock(&cache->space_lock);
}
