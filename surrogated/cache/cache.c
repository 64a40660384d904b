#include "surrogated/cache/cache_private.h"

#include <stdlib.h>

#include "common/base/clock.h"

enum {
    DISK_THREADS = 4
};

static void free_entry(struct table_link *link)
{
    object_release(entry_of(link)->object);
    free(entry_of(link));
}

static void empty_shard(struct shard *shard)
{
    table_free(&shard->aliases, NULL);
    table_free(&shard->entries, free_entry);
}

static void forget_entries(void *context)
{
    struct cache *cache = context;
    for (size_t i = 0; i < SHARD_COUNT; i++)
        empty_shard(&cache->shards[i]);
    policy_destroy(cache->policy);
    cache->policy = policy_create(&cache->options.policy, clock_steady());
    cache->footprints = 0;
    cache->in_dynamic = (struct partition_usage){0};
}

static void add_entry(void *context, const struct row *row)
{
    struct cache *cache = context;
    bans_raise_mark(cache->bans, row->mark);
    entry_add(cache, row, scores_find(&cache->old_scores, row->id));
}

/* Removing small bodies leaves the index's pages part empty, and so frees less than was reckoned.
 */
static void trim_if_serving(void *context)
{
    struct cache *cache = context;
    pthread_mutex_lock(&cache->space_lock);
    if (cache->is_serving)
        partitions_make_room(cache, 0, POLICY_RESIDENT_TOO);
    pthread_mutex_unlock(&cache->space_lock);
}

static bool is_superseded(struct cache *cache, const struct entry *entry)
{
    for (const struct entry *other = entry_first(cache, entry->link.hash); other;
         other = entry_next(other))
        if (other->id > entry->id && entry_plan_id(other) == entry_plan_id(entry) &&
            (other->variant_hash == entry->variant_hash || strcmp(other->vary, entry->vary) != 0))
            return true;
    return false;
}

/* An old version outlasts its successor's arrival if its deletion could not be committed. */
static void remove_if_superseded(struct cache *cache, struct entry *entry)
{
    if (is_superseded(cache, entry))
        entry_remove_alone(cache, entry);
}

static void adopt_or_remove_part(struct cache *cache, struct entry *entry)
{
    if (!kind_is_part(entry->kind))
        return;
    if (entry_find_parent(cache, entry->related_hash, entry->version))
        entry_count_part(cache, entry, +1);
    else
        entry_remove_alone(cache, entry);
}

static void visit_all(struct cache *cache, void (*visit)(struct cache *cache, struct entry *entry))
{
    pthread_mutex_lock(&cache->space_lock);
    for (size_t i = 0; i < SHARD_COUNT; i++)
        table_each (link, &cache->shards[i].entries)
            visit(cache, entry_of(link));
    pthread_mutex_unlock(&cache->space_lock);
}

static void remove_entries(void *context)
{
    visit_all(context, entry_remove_alone);
}

struct cache *cache_open(const struct cache_options *options, struct error *error)
{
    struct folder folder;
    if (!folder_claim(&folder, options->folder, error))
        return NULL;
    struct cache *cache = memory_zeroed(1, sizeof *cache);
    cache->options = *options;
    cache->given_capacity = options->capacity;
    cache->static_capacity = fitting_static_capacity(cache, options->capacity);
    cache->folder = folder;
    cache->disk = pool_start("disk", DISK_THREADS);
    cache->files = body_files_create(cache->disk);
    cache->holdings = holdings_create(options->capacity);
    cache->bans = bans_create();
    cache->shared_mark = INT64_MAX;
    cache->push_requests[0] = request_for_push(SPAN(""), SPAN("/"), false);
    cache->push_requests[1] = request_for_push(SPAN(""), SPAN("/"), true);
    cache->batches = memory_zeroed(options->loop_count, sizeof *cache->batches);
    cache->merged = memory_zeroed(options->loop_count * BATCH_SIZE, sizeof *cache->merged);
    for (size_t i = 0; i < options->loop_count; i++)
        pthread_mutex_init(&cache->batches[i].lock, NULL);
    cache->options.policy.appraiser = (struct policy_appraiser){appraisal_make, cache};
    cache->goes_by_cost = strcmp(options->policy.name, POLICY_BY_COST) == 0;
    cache->policy = policy_create(&cache->options.policy, clock_steady());
    cache->old_scores = scores_read(folder.path);
    policy_resume(cache->policy, cache->old_scores.state);
    pthread_mutex_init(&cache->space_lock, NULL);
    for (size_t i = 0; i < SHARD_COUNT; i++)
        pthread_mutex_init(&cache->shards[i].lock, NULL);

    struct store_options store_options = {
        .folder = &cache->folder,
        .capacity = options->capacity,
        .files = cache->files,
        .context = cache,
        .found = add_entry,
        .voided = forget_entries,
        .emptied = remove_entries,
        .written = entry_written,
        .grown = trim_if_serving,
        .measured = fitting_follow_disk,
    };
    cache->store = store_open(&store_options, error);
    buffer_free(&cache->old_scores.items);
    if (!cache->store) {
        cache_close(cache);
        return NULL;
    }
    store_start(cache->store);
    visit_all(cache, remove_if_superseded);
    visit_all(cache, adopt_or_remove_part);
    return cache;
}

void cache_close(struct cache *cache)
{
    pool_drain(cache->disk);
    if (cache->store) {
        cache->next_saving = INT64_MAX;
        store_close(cache->store);
        cache_flush_requests(cache);
        requests_save_scores(cache);
    }
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        empty_shard(&cache->shards[i]);
        pthread_mutex_destroy(&cache->shards[i].lock);
    }
    pool_stop(cache->disk);
    body_files_free(cache->files);
    pthread_mutex_destroy(&cache->space_lock);
    policy_destroy(cache->policy);
    request_release(cache->push_requests[0]);
    request_release(cache->push_requests[1]);
    holdings_free(cache->holdings);
    bans_free(cache->bans);
    folder_release(&cache->folder);
    for (size_t i = 0; i < cache->options.loop_count; i++)
        pthread_mutex_destroy(&cache->batches[i].lock);
    free(cache->batches);
    free(cache->merged);
    free(cache->pins);
    free(cache);
}

int64_t cache_lingering(const struct cache *cache)
{
    return body_files_lingering(cache->files);
}

bool cache_goes_by_cost(const struct cache *cache)
{
    return cache->goes_by_cost;
}

struct pool *cache_disk(struct cache *cache)
{
    return cache->disk;
}

struct holdings *cache_holdings(struct cache *cache)
{
    return cache->holdings;
}

static void list_id(struct cache *cache, struct entry *entry, void *ids)
{
    (void)cache;
    int64_t id = store_file_id(entry->id, entry->place);
    buffer_append(ids, &id, sizeof id);
}

bool cache_sync(struct cache *cache, const uint64_t *hashes, size_t count)
{
    struct buffer ids = {0};
    for (size_t i = 0; i < count; i++) {
        pthread_mutex_lock(&cache->space_lock);
        for (struct entry *entry = entry_first(cache, hashes[i]); entry;
             entry = entry_next(entry)) {
            list_id(cache, entry, &ids);
            entry_visit_parts(cache, entry, list_id, &ids);
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
    bool secure =
        store_secure(cache->store, (int64_t *)(void *)ids.data, ids.length / sizeof(int64_t));
    buffer_free(&ids);
    return secure;
}

int64_t cache_capacity(const struct cache *cache)
{
    return cache->options.capacity;
}

struct cache_usage cache_usage(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    struct cache_usage usage = {
        .capacity = cache->given_capacity,
        .usable_capacity = cache->options.capacity,
        .static_capacity = cache->static_capacity,
        .in_static = cache->in_static,
        .in_dynamic = cache->in_dynamic,
        .disk_bytes = cache->footprints + cache->reserved + store_overhead(cache->store) +
                      cache_lingering(cache),
        .memory_bytes = cache->memory.bytes,
        .evictions = cache->evictions,
        .write_failures = cache->write_failures,
    };
    pthread_mutex_unlock(&cache->space_lock);
    return usage;
}

struct holdings_cursor cache_snapshot(struct cache *cache, struct buffer *snapshot)
{
    struct holdings_cursor cursor = holdings_now(cache->holdings);
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        struct shard *shard = &cache->shards[i];
        pthread_mutex_lock(&shard->lock);
        table_each (link, &shard->entries) {
            struct holding_change held = {link->hash, table_find_next(link)
                                                          ? HOLDING_NONE
                                                          : entry_holding(cache, link->hash)};
            if (held.size_class != HOLDING_NONE)
                buffer_append(snapshot, &held, sizeof held);
        }
        pthread_mutex_unlock(&shard->lock);
    }
    return cursor;
}
