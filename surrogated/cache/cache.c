#include "surrogated/cache/cache_private.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"

/* How long the start waits for disks that are being emptied. */
#define EMPTYING_WAIT (2 * SECOND)

enum {
    POOL_THREADS = 2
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

static bool is_superseded(struct cache *cache, const struct entry *entry)
{
    for (const struct entry *other = entry_first(cache, entry->link.hash); other;
         other = entry_next(other))
        if (other->id > entry->id && entry_plan_id(other) == entry_plan_id(entry) &&
            (other->variant_hash == entry->variant_hash || strcmp(other->vary, entry->vary) != 0))
            return true;
    return false;
}

/* An old version outlasts its successor's arrival if its deletion was not committed. */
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
    for (size_t i = 0; i < SHARD_COUNT; i++)
        table_each (link, &cache->shards[i].entries)
            visit(cache, entry_of(link));
}

static void tidy_index(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    visit_all(cache, remove_if_superseded);
    visit_all(cache, adopt_or_remove_part);
    cache->counts_parts = true;
    pthread_mutex_unlock(&cache->space_lock);
}

static struct cache *create(const struct cache_options *options)
{
    struct cache *cache = memory_zeroed(1, sizeof *cache);
    cache->options = *options;
    cache->static_capacity = fitting_static_capacity(cache, options->capacity);
    cache->holdings = holdings_create(options->capacity);
    cache->bans = bans_create();
    cache->shared_mark = INT64_MAX;
    cache->next_id = 1;
    cache->push_requests[0] = request_for_push(SPAN(""), SPAN("/"), false);
    cache->push_requests[1] = request_for_push(SPAN(""), SPAN("/"), true);
    cache->batches = memory_zeroed(options->loop_count, sizeof *cache->batches);
    cache->merged = memory_zeroed(options->loop_count * BATCH_SIZE, sizeof *cache->merged);
    for (size_t i = 0; i < options->loop_count; i++)
        pthread_mutex_init(&cache->batches[i].lock, NULL);
    cache->options.policy.appraiser = (struct policy_appraiser){appraisal_make, cache};
    cache->goes_by_cost = strcmp(options->policy.name, POLICY_BY_COST) == 0;
    cache->policy = policy_create(&cache->options.policy, clock_steady());
    pthread_mutex_init(&cache->space_lock, NULL);
    pthread_mutex_init(&cache->saving_ledger, NULL);
    for (size_t i = 0; i < SHARD_COUNT; i++)
        pthread_mutex_init(&cache->shards[i].lock, NULL);
    return cache;
}

static void add_disks(struct cache *cache)
{
    cache->disk_count = cache->options.folder_count;
    cache->disks = memory_zeroed(cache->disk_count, sizeof *cache->disks);
    for (size_t i = 0; i < cache->disk_count; i++)
        disk_init(&cache->disks[i], cache, &cache->options.folders[i]);
    if (!cache_has_several_disks(cache)) {
        cache->pool = errands_pool(cache->disks->errands);
        return;
    }
    cache->pool = pool_start("cache", POOL_THREADS);
    cache->ledger = ledger_create(cache->disk_count);
    watch_start(cache);
}

static bool is_being_emptied(struct disk *disk)
{
    struct disk_usage usage = cache_disk_usage(disk->cache, disk->number);
    return !usage.is_in_use && !usage.failures;
}

static void start_keepers(struct cache *cache)
{
    if (!cache_has_several_disks(cache))
        return;
    cache_each_disk (disk, cache)
        keeper_start(disk);
    int64_t deadline = clock_steady() + EMPTYING_WAIT;
    cache_each_disk (disk, cache)
        while (cache->is_open && is_being_emptied(disk) && clock_steady() < deadline)
            usleep(MILLISECOND);
}

/* After a failure, the keepers only close the disks. */
struct cache *cache_open(const struct cache_options *options, struct error *error)
{
    struct cache *cache = create(options);
    add_disks(cache);
    cache->is_open = opening_run(cache, error);
    cache->is_closing = !cache->is_open;
    if (cache->is_open) {
        tidy_index(cache);
        fitting_follow_disks(cache);
    }
    start_keepers(cache);
    if (cache->is_open)
        return cache;
    cache_close(cache);
    return NULL;
}

/* A disk that cannot take its last removals is recorded as out before the others close. */
static bool close_several(struct cache *cache)
{
    pool_drain(cache->pool);
    if (cache->is_open)
        cache_sync(cache, NULL, 0);
    cache->is_closing = true;
    bool have_ended = true;
    cache_each_disk (disk, cache)
        if (!keeper_await_end(disk)) {
            log_warning("the disk of %s does not answer, and is left as it is", disk->path);
            have_ended = false;
        }
    watch_stop(cache);
    pool_stop(cache->pool);
    return have_ended;
}

static void destroy(struct cache *cache)
{
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        empty_shard(&cache->shards[i]);
        pthread_mutex_destroy(&cache->shards[i].lock);
    }
    cache_each_disk (disk, cache)
        disk_free(disk);
    pthread_mutex_destroy(&cache->space_lock);
    pthread_mutex_destroy(&cache->saving_ledger);
    policy_destroy(cache->policy);
    request_release(cache->push_requests[0]);
    request_release(cache->push_requests[1]);
    holdings_free(cache->holdings);
    bans_free(cache->bans);
    ledger_free(cache->ledger);
    for (size_t i = 0; i < cache->options.loop_count; i++)
        pthread_mutex_destroy(&cache->batches[i].lock);
    free(cache->disks);
    free(cache->batches);
    free(cache->merged);
    free(cache->pins);
    free(cache);
}

void cache_begin_stop(struct cache *cache)
{
    cache->is_stopping = true;
}

bool cache_close(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    cache->next_saving = INT64_MAX;
    pthread_mutex_unlock(&cache->space_lock);
    cache_flush_requests(cache);
    if (!cache_has_several_disks(cache))
        disk_close(cache->disks);
    else if (!close_several(cache))
        return false;
    destroy(cache);
    return true;
}

const char *cache_state_folder(const struct cache *cache)
{
    return cache->home ? cache->home->path : cache->options.state_folder;
}

bool cache_has_lost_state_folder(const struct cache *cache)
{
    return cache->home && !disk_is_in_use(cache->home);
}

int64_t cache_lingering(const struct cache *cache)
{
    int64_t bytes = 0;
    cache_each_disk (disk, cache)
        bytes += disk_is_in_use(disk) ? body_files_lingering(disk->files) : 0;
    return bytes;
}

bool cache_goes_by_cost(const struct cache *cache)
{
    return cache->goes_by_cost;
}

struct pool *cache_pool(struct cache *cache)
{
    return cache->pool;
}

struct holdings *cache_holdings(struct cache *cache)
{
    return cache->holdings;
}

int64_t cache_capacity(const struct cache *cache)
{
    return cache->options.capacity;
}

int64_t cache_largest_disk(const struct cache *cache)
{
    return cache->largest_disk;
}

unsigned cache_disk_changes(const struct cache *cache)
{
    return cache->disk_changes;
}

unsigned cache_stalls_seen(const struct cache *cache)
{
    return cache->stalls_seen;
}

size_t cache_disk_count(const struct cache *cache)
{
    return cache->disk_count;
}

struct disk_usage cache_disk_usage(struct cache *cache, size_t number)
{
    const struct disk *disk = &cache->disks[number];
    pthread_mutex_lock(&cache->space_lock);
    bool is_in_use = disk_is_in_use(disk);
    struct disk_usage usage = {
        .path = disk->path,
        .is_in_use = is_in_use,
        .is_slow = is_in_use && disk->is_slow,
        .is_stalled = is_in_use && disk->is_stalled,
        .trouble = disk->trouble,
        .capacity = disk->given_capacity,
        .usable_capacity = is_in_use ? disk->capacity : 0,
        .bytes = is_in_use ? room_used(disk) : 0,
        .objects = disk->objects,
        .failures = disk->failures,
    };
    pthread_mutex_unlock(&cache->space_lock);
    return usage;
}

struct cache_usage cache_usage(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    struct cache_usage usage = {
        .usable_capacity = cache->options.capacity,
        .static_capacity = cache->static_capacity,
        .in_static = cache->in_static,
        .in_dynamic = cache->in_dynamic,
        .memory_bytes = cache->memory.bytes,
        .evictions = cache->evictions,
        .write_failures = cache->write_failures,
    };
    cache_each_disk (disk, cache) {
        usage.capacity += disk_is_in_use(disk) ? disk->given_capacity : 0;
        usage.disk_bytes += disk_is_in_use(disk) ? room_used(disk) : 0;
    }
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
