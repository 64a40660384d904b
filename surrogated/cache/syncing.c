/*
 * Making changes outlast a power cut. For a disk that is out or stalled, that means saving that the
 * ledger has dropped it: a start will then empty it.
 */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"

bool syncing_save_ledger(struct cache *cache)
{
    int64_t version = ledger_version(cache->ledger);
    if (cache->saved_ledger >= version)
        return true;
    pthread_mutex_lock(&cache->saving_ledger);
    if (cache->saved_ledger < version)
        cache->saved_ledger = ledger_save_in_state(cache->ledger, cache->options.state_folder);
    bool is_saved = cache->saved_ledger >= version;
    pthread_mutex_unlock(&cache->saving_ledger);
    return is_saved;
}

/* A lone disk has no keeper, and its ledger does not change after the start. */
bool syncing_await_ledger(struct cache *cache)
{
    if (!cache_has_several_disks(cache))
        return true;
    int64_t version;
    bool is_on_a_disk;
    do {
        version = ledger_version(cache->ledger);
        is_on_a_disk = false;
        cache_each_disk (disk, cache) {
            while (disk_is_in_use(disk) && !disk->is_stalled && disk->tried_ledger < version)
                usleep(MILLISECOND);
            is_on_a_disk |= disk->saved_ledger >= version;
        }
    } while (version != ledger_version(cache->ledger));
    return cache->options.state_folder ? syncing_save_ledger(cache) : is_on_a_disk;
}

struct flush {
    struct errand errand;
    struct disk *disk;
    struct buffer ids; /* of files */
    bool has_failed;
};

static void run_flush(struct errand *errand)
{
    struct flush *flush = CONTAINER_OF(errand, struct flush, errand);
    struct disk *disk = flush->disk;
    flush->has_failed = !store_secure(disk->store, (int64_t *)(void *)flush->ids.data,
                                      flush->ids.length / sizeof(int64_t));
    if (flush->has_failed && cache_has_several_disks(disk->cache))
        keeper_examine(disk);
}

static void destroy_flush(struct errand *errand)
{
    struct flush *flush = CONTAINER_OF(errand, struct flush, errand);
    buffer_free(&flush->ids);
    free(flush);
}

static void list_id(struct cache *cache, struct entry *entry, void *context)
{
    (void)cache;
    struct flush **flushes = context;
    int64_t id = store_file_id(entry->id, entry->place);
    buffer_append(&flushes[entry->disk]->ids, &id, sizeof id);
}

static void remove_if_unflushed(struct cache *cache, struct entry *entry, void *context)
{
    struct flush **flushes = context;
    if (!flushes[entry->disk]->errand.has_run)
        entry_remove(cache, entry);
}

static void visit_key(struct cache *cache, uint64_t hash, entry_visitor *visit,
                      struct flush **flushes)
{
    pthread_mutex_lock(&cache->space_lock);
    for (struct entry *entry = entry_first(cache, hash), *next; entry; entry = next) {
        next = entry_next(entry);
        entry_visit_parts(cache, entry, visit, flushes);
        visit(cache, entry, flushes);
    }
    pthread_mutex_unlock(&cache->space_lock);
}

bool cache_sync(struct cache *cache, const uint64_t *hashes, size_t count)
{
    struct flush *flushes[CACHE_MAX_DISKS] = {0};
    cache_each_disk (disk, cache) {
        struct flush *flush = flushes[disk->number] = memory_allocate(sizeof *flush);
        *flush = (struct flush){{.run = run_flush, .destroy = destroy_flush}, .disk = disk};
    }
    for (size_t i = 0; i < count; i++)
        visit_key(cache, hashes[i], list_id, flushes);
    cache_each_disk (disk, cache)
        errands_begin(disk->errands, &flushes[disk->number]->errand);
    bool is_lasting = true;
    bool have_run = true;
    cache_each_disk (disk, cache) {
        struct flush *flush = flushes[disk->number];
        if (!errand_await(&flush->errand))
            have_run = false;
        else if (flush->has_failed)
            is_lasting = false;
    }
    for (size_t i = 0; !have_run && i < count; i++)
        visit_key(cache, hashes[i], remove_if_unflushed, flushes);
    cache_each_disk (disk, cache)
        errand_release(&flushes[disk->number]->errand);
    return syncing_await_ledger(cache) && is_lasting;
}
