/* Opening and closing one disk, putting it to use, and taking it out with its entries. */
#include "surrogated/cache/cache_private.h"

#include <sched.h>
#include <stdlib.h>

#include "common/base/log.h"

enum {
    DISK_THREADS = 4
};

void disk_init(struct disk *disk, struct cache *cache, const struct cache_folder *folder)
{
    *disk = (struct disk){
        .cache = cache,
        .path = memory_copy_text(folder->path),
        .number = (uint8_t)(disk - cache->disks),
        .given_capacity = folder->capacity,
        .room = folder->capacity,
        .capacity = folder->capacity,
        .errands = errands_start("disk", DISK_THREADS, cache_has_several_disks(cache)),
    };
    disk->files = body_files_create(disk->errands);
}

void disk_free(struct disk *disk)
{
    errands_stop(disk->errands);
    body_files_free(disk->files);
    free(disk->path);
    buffer_free(&disk->old_scores.items);
}

/* ---- Its store ---- */

static void add_entry(void *context, const struct row *row)
{
    struct disk *disk = context;
    struct cache *cache = disk->cache;
    pthread_mutex_lock(&cache->space_lock);
    if (disk->state == DISK_OPENING) {
        bans_raise_mark(cache->bans, row->mark);
        entry_add(cache, disk, row, scores_find(&disk->old_scores, row->id));
    }
    pthread_mutex_unlock(&cache->space_lock);
}

/* A parent takes its parts along, which may be anywhere in the table that is being walked. */
static void remove_entries_in(struct disk *disk, struct shard *shard, struct buffer *found)
{
    struct named_entry {
        uint64_t hash;
        int64_t id;
    };
    struct cache *cache = disk->cache;
    buffer_clear(found);
    table_each (link, &shard->entries)
        if (entry_of(link)->disk == disk->number)
            buffer_append(found, &(struct named_entry){link->hash, entry_of(link)->id},
                          sizeof(struct named_entry));
    const struct named_entry *names = (const void *)found->data;
    for (size_t i = 0; i < found->length / sizeof *names; i++) {
        struct entry *entry = entry_find_id(cache, names[i].hash, names[i].id);
        if (entry)
            (cache->counts_parts ? entry_remove : entry_remove_alone)(cache, entry);
    }
}

static void remove_entries(void *context)
{
    struct disk *disk = context;
    struct buffer found = {0};
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        pulse_rest();
        pthread_mutex_lock(&disk->cache->space_lock);
        remove_entries_in(disk, &disk->cache->shards[i], &found);
        pthread_mutex_unlock(&disk->cache->space_lock);
    }
    buffer_free(&found);
}

static void forget_entries(void *context)
{
    remove_entries(context);
    pulse_beat();
}

/* Removing small bodies leaves the index's pages part empty, and so frees less than was reckoned.
 */
static void trim_if_serving(void *context)
{
    struct disk *disk = context;
    pthread_mutex_lock(&disk->cache->space_lock);
    if (disk->cache->is_serving)
        room_make(disk->cache, disk, 0, POLICY_RESIDENT_TOO);
    pthread_mutex_unlock(&disk->cache->space_lock);
}

enum database_result disk_open_store(struct disk *disk, bool is_emptied, struct error *error)
{
    if (is_emptied && !store_discard(&disk->folder, error))
        return DATABASE_FAILED;
    struct store_options options = {
        .folder = &disk->folder,
        .capacity = disk->given_capacity,
        .files = disk->files,
        .next_id = &disk->cache->next_id,
        .pulse = &disk->writing,
        .context = disk,
        .found = add_entry,
        .voided = forget_entries,
        .emptied = remove_entries,
        .written = entry_written,
        .grown = trim_if_serving,
        .measured = fitting_follow_disk,
    };
    enum database_result result = store_open(&disk->store, &options, error);
    buffer_free(&disk->old_scores.items);
    if (result == DATABASE_OK)
        store_start(disk->store);
    return result;
}

void disk_save_ledger(struct disk *disk)
{
    struct cache *cache = disk->cache;
    int64_t version = ledger_version(cache->ledger);
    if (disk->saved_ledger >= version)
        return;
    pulse_beat();
    disk->saved_ledger =
        ledger_save_on_disk(cache->ledger, disk->path, disk->number, disk == cache->home);
    disk->tried_ledger = version;
}

void disk_close(struct disk *disk)
{
    pulse_rest();
    pool_drain(errands_pool(disk->errands));
    pthread_mutex_lock(&disk->cache->space_lock);
    if (disk_is_in_use(disk))
        disk->state = DISK_CLOSING;
    pthread_mutex_unlock(&disk->cache->space_lock);
    if (disk->store) {
        store_close(disk->store);
        disk->store = NULL;
        if (disk->state == DISK_CLOSING)
            requests_save_scores(disk);
    }
    pulse_beat();
    if (disk->folder.path)
        folder_release(&disk->folder);
}

/* ---- Its state ---- */

void disk_put_to_use(struct disk *disk, enum disk_state from, int64_t id)
{
    struct cache *cache = disk->cache;
    pthread_mutex_lock(&cache->space_lock);
    if (disk->state == from) {
        if (cache->ledger)
            ledger_enrol(cache->ledger, disk->number, id);
        disk->life++;
        disk->is_slow = false;
        disk->is_stalled = false;
        disk->is_behind = false;
        errands_resume(disk->errands);
        disk->state = DISK_IN_USE;
        fitting_sum_up(cache);
    }
    pthread_mutex_unlock(&cache->space_lock);
}

/* With the space lock held. A hit on such an object would begin a reply that it may not finish. */
static void close_files(struct disk *disk)
{
    list_each (link, &disk->cache->memory.with_files) {
        struct entry *entry = CONTAINER_OF(link, struct entry, in_memory);
        if (entry->disk == disk->number && (!entry->unwritten || !disk_is_in_use(disk)))
            memory_tier_set(disk->cache, entry, NULL);
    }
}

/* The ledger changes first, so that whoever sees the disk gone also waits for its record. */
void disk_take_out(struct disk *disk, const char *trouble)
{
    struct cache *cache = disk->cache;
    pthread_mutex_lock(&cache->space_lock);
    bool was_in_use = disk_is_in_use(disk);
    bool goes = !disk_was_taken_out(disk);
    if (goes) {
        if (cache->ledger)
            ledger_drop(cache->ledger, disk->number, disk->path);
        error_set(&disk->trouble, "%s", trouble);
        disk->failures++;
        disk->state = DISK_LEAVING;
        close_files(disk);
    }
    if (was_in_use)
        fitting_sum_up(cache);
    pthread_mutex_unlock(&cache->space_lock);
    if (!goes)
        return;
    errands_give_up(disk->errands);
    log_warning("the disk of %s is out of use, with its objects, until it recovers: %s", disk->path,
                trouble);
}

void disk_finish_leaving(struct disk *disk)
{
    struct cache *cache = disk->cache;
    remove_entries(disk);
    if (cache->counts_parts)
        fitting_follow_disks(cache);
    while (!errands_are_given_up(disk->errands)) /* by the thread that is taking it out */
        sched_yield();
    pthread_mutex_lock(&cache->space_lock);
    disk->state = DISK_OUT;
    pthread_mutex_unlock(&cache->space_lock);
}

void disk_set_slow(struct disk *disk, bool is_slow)
{
    if (is_slow == disk->is_slow)
        return;
    pthread_mutex_lock(&disk->cache->space_lock);
    disk->is_slow = is_slow;
    disk->cache->disk_changes++;
    if (is_slow)
        close_files(disk);
    pthread_mutex_unlock(&disk->cache->space_lock);
    if (is_slow)
        log_recurring("the disk of %s is slow, so requests go around it for now", disk->path);
}

/* ---- Stalls ---- */

/* As in disk_take_out, the ledger changes before anyone is let go. */
void disk_stall(struct disk *disk, const char *trouble)
{
    struct cache *cache = disk->cache;
    disk_set_slow(disk, true);
    pthread_mutex_lock(&cache->space_lock);
    bool stalls = disk_is_in_use(disk);
    if (stalls) {
        if (!disk->is_behind)
            ledger_drop(cache->ledger, disk->number, disk->path);
        error_set(&disk->trouble, "%s", trouble);
        disk->life++;
        disk->is_stalled = true;
        disk->is_behind = true;
        memory_tier_trim(cache);
    }
    pthread_mutex_unlock(&cache->space_lock);
    if (!stalls)
        return;
    errands_stall(disk->errands);
    log_warning("the disk of %s has stalled, and keeps its objects for now: %s", disk->path,
                trouble);
}

void disk_end_stall(struct disk *disk)
{
    errands_end_stall(disk->errands);
    pthread_mutex_lock(&disk->cache->space_lock);
    disk->is_stalled = false;
    pthread_mutex_unlock(&disk->cache->space_lock);
}

/* A flush that the stall has turned away came before this one, unless there was another stall. */
void disk_catch_up(struct disk *disk)
{
    struct cache *cache = disk->cache;
    pthread_mutex_lock(&cache->space_lock);
    unsigned life = disk->life;
    bool is_due = disk->is_behind && !disk->is_stalled;
    pthread_mutex_unlock(&cache->space_lock);
    if (!is_due)
        return;
    if (!store_secure(disk->store, NULL, 0)) {
        disk_take_out(disk, "it cannot save the removals that it has missed");
        return;
    }
    pthread_mutex_lock(&cache->space_lock);
    bool has_caught_up = disk_is_in_use(disk) && disk->life == life;
    if (has_caught_up) {
        ledger_enrol(cache->ledger, disk->number, 0);
        disk->is_behind = false;
    }
    pthread_mutex_unlock(&cache->space_lock);
    if (has_caught_up)
        log_info("the disk of %s answers again, and has kept its objects", disk->path);
}
