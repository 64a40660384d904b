/*
 * Hands requests to the policy in batches, so that a hit takes no lock that all workers share, and
 * saves the scores that they lead to.
 */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>

#include "common/base/clock.h"

/* How much of the scores a kill can lose. The more objects there are, the rarer the saving. */
#define SAVING_INTERVAL (5 * SECOND)
#define SAVING_INTERVAL_PER_OBJECT 200

void cache_count_request(struct cache *cache, uint64_t hash, uint64_t variant_hash)
{
    struct counted_request request = {hash, variant_hash, loop_time()};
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

/* The lock is taken for each shard, so that a large cache holds up no miss. */
void requests_save_scores(struct disk *disk)
{
    struct cache *cache = disk->cache;
    struct scores scores = {0};
    pulse_rest();
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        pthread_mutex_lock(&cache->space_lock);
        scores.state = policy_state(cache->policy);
        table_each (link, &cache->shards[i].entries) {
            const struct entry *entry = entry_of(link);
            if (entry->disk != disk->number)
                continue;
            struct score score = {entry->id, policy_standing(cache->policy, &entry->node)};
            buffer_append(&scores.items, &score, sizeof score);
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
    scores_write(disk->path, &scores);
    buffer_free(&scores.items);
}

struct scores_saving {
    struct errand errand;
    struct disk *disk;
};

static void run_saving(struct errand *errand)
{
    requests_save_scores(CONTAINER_OF(errand, struct scores_saving, errand)->disk);
}

static void destroy_saving(struct errand *errand)
{
    struct scores_saving *saving = CONTAINER_OF(errand, struct scores_saving, errand);
    saving->disk->is_saving_scores = false;
    free(saving);
}

static void begin_saving(struct disk *disk)
{
    if (!disk_is_ready(disk) || atomic_exchange(&disk->is_saving_scores, true))
        return;
    struct scores_saving *saving = memory_allocate(sizeof *saving);
    *saving = (struct scores_saving){{.run = run_saving, .destroy = destroy_saving}, disk};
    errands_submit(disk->errands, &saving->errand);
    errand_release(&saving->errand);
}

static void save_if_due(struct cache *cache)
{
    if (!cache->has_unsaved_scores || loop_time() < cache->next_saving)
        return;
    int64_t count = 0;
    for (size_t i = 0; i < SHARD_COUNT; i++)
        count += (int64_t)cache->shards[i].entries.count;
    cache->has_unsaved_scores = false;
    cache->next_saving = loop_time() + SAVING_INTERVAL + count * SAVING_INTERVAL_PER_OBJECT;
    cache_each_disk (disk, cache)
        begin_saving(disk);
}

void cache_flush_requests(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    size_t count = merge_batches(cache);
    for (size_t i = 0; i < count; i++)
        table_prefetch(&shard_of(cache, cache->merged[i].hash)->entries, cache->merged[i].hash);
    for (size_t i = 0; i < count; i++) {
        const struct counted_request *request = &cache->merged[i];
        struct entry *entry = entry_find_variant(cache, request->hash, request->variant_hash);
        policy_request_keyed(cache->policy, entry ? &entry->node : NULL, request->hash,
                             request->time);
        if (entry)
            memory_tier_touch(cache, entry);
    }
    cache->has_unsaved_scores |= count > 0;
    save_if_due(cache);
    pthread_mutex_unlock(&cache->space_lock);
}
