/*
 * Which disk takes a new object, and what must go to make room. One policy ranks the objects of all
 * disks, and a new object goes where its victims have left room.
 */
#include "surrogated/cache/cache_private.h"

#include <sys/param.h>

#include "common/base/clock.h"

enum {
    /* Room that is freed on another disk is soon used. At most this part of the cache may wait so.
     */
    SPARE_SHARE = 64,

    /* Beyond that, the victim is the lowest of a sample from the disk that needs the room. */
    SAMPLE_SIZE = 32,
    LONGEST_SEARCH = 4096
};

int64_t room_used(const struct disk *disk)
{
    return disk->footprints + disk->reserved + body_files_lingering(disk->files) +
           (disk_is_in_use(disk) ? store_overhead(disk->store) : 0);
}

static int64_t excess(const struct disk *disk)
{
    return room_used(disk) - disk->capacity;
}

bool room_takes_objects(const struct disk *disk)
{
    return disk_is_ready(disk) && !store_is_behind(disk->store);
}

static bool could_hold(const struct disk *disk, int64_t bytes)
{
    return disk->footprints - disk->static_footprints >= excess(disk) + bytes;
}

/* The emptiest of those that have the room, or else the one that lacks least. */
static bool is_better(const struct disk *disk, const struct disk *other, int64_t bytes)
{
    if (excess(disk) + bytes > 0 || excess(other) + bytes > 0)
        return excess(disk) < excess(other);
    return (double)room_used(disk) * (double)other->capacity <
           (double)room_used(other) * (double)disk->capacity;
}

struct disk *room_choose(struct cache *cache, int64_t bytes)
{
    if (!cache_has_several_disks(cache))
        return cache->disks;
    struct disk *best = NULL;
    cache_each_disk (disk, cache)
        if (room_takes_objects(disk) && could_hold(disk, bytes) &&
            (!best || is_better(disk, best, bytes)))
            best = disk;
    return best;
}

/* ---- Victims ---- */

struct sample {
    const struct disk *disk;
    enum policy_reach reach;
    size_t size;
    struct entry *lowest;
    int64_t its_rank;
};

/* Residents go after the others, and a sliced object after its slices. */
static void add_to_sample(struct cache *cache, struct sample *sample, struct entry *entry)
{
    if (entry->disk != sample->disk->number || entry->node.pinned ||
        (entry->node.resident && sample->reach == POLICY_VOLATILE))
        return;
    int64_t tier = entry->node.resident + 2 * (entry->kind == OBJECT_SLICED && entry->part_count);
    int64_t rank = tier * UINT32_MAX + policy_standing(cache->policy, &entry->node);
    if (!sample->size++ || rank < sample->its_rank) {
        sample->lowest = entry;
        sample->its_rank = rank;
    }
}

/* It goes on through the index's buckets from where the last sample ended. */
static struct entry *sample_victim(struct cache *cache, const struct disk *disk,
                                   enum policy_reach reach)
{
    struct sample sample = {.disk = disk, .reach = reach};
    struct sampling *at = &cache->sampling;
    for (size_t shards = 0, buckets = 0; shards <= SHARD_COUNT && sample.size < SAMPLE_SIZE &&
                                         (!sample.size || buckets < LONGEST_SEARCH);) {
        const struct table *table = &cache->shards[at->shard].entries;
        if (!table->count || at->bucket >= table->bucket_count) {
            *at = (struct sampling){.shard = (at->shard + 1) % SHARD_COUNT};
            shards++;
            continue;
        }
        for (struct table_link *link = table->buckets[at->bucket++]; link; link = link->next)
            add_to_sample(cache, &sample, entry_of(link));
        buckets++;
    }
    return sample.lowest;
}

static bool has_much_room_elsewhere(const struct cache *cache, const struct disk *needy)
{
    int64_t spare = 0;
    cache_each_disk (disk, cache)
        if (disk != needy && disk_is_in_use(disk))
            spare += MAX(0, -excess(disk));
    return spare > cache->options.capacity / SPARE_SHARE;
}

/* False if nothing may go, or if it turns out that what may go is not enough. */
static bool evict_for(struct cache *cache, struct disk *disk, int64_t bytes,
                      enum policy_reach reach, int64_t now)
{
    struct entry *victim;
    if (has_much_room_elsewhere(cache, disk)) {
        victim = sample_victim(cache, disk, reach);
    } else {
        struct policy_node *node = policy_victim(cache->policy, reach, now);
        victim = node ? CONTAINER_OF(node, struct entry, node) : NULL;
    }
    if (!victim)
        return false;
    int64_t lingering = body_files_lingering(disk->files);
    entry_remove(cache, victim);
    cache->evictions++;
    /* One that is being read has freed nothing, and the rest may not be enough. */
    return !bytes || body_files_lingering(disk->files) <= lingering ||
           room_could_fit(cache, disk, bytes, reach);
}

/* ---- Making room ---- */

bool room_could_fit(struct cache *cache, const struct disk *disk, int64_t bytes,
                    enum policy_reach reach)
{
    return could_hold(disk, bytes) &&
           policy_evictable_bytes(cache->policy, reach, clock_steady()) >= excess(disk) + bytes;
}

bool room_offer(struct cache *cache, const struct disk *disk, uint64_t hash, int64_t size,
                int64_t bytes)
{
    int64_t lacking = excess(disk) + bytes;
    return lacking <= 0 || policy_offer(cache->policy, hash, size, lacking, clock_steady());
}

/* If it `may_move`, the room may turn up on another disk. Gives the disk that has it, or NULL. */
static struct disk *make(struct cache *cache, struct disk *disk, bool may_move, int64_t bytes,
                         enum policy_reach reach)
{
    if (excess(disk) + bytes <= 0)
        return disk;
    if (!room_could_fit(cache, disk, bytes, reach))
        return NULL;
    int64_t now = clock_steady();
    while (disk && excess(disk) + bytes > 0) {
        if (!evict_for(cache, disk, bytes, reach, now))
            return NULL;
        if (may_move)
            disk = room_choose(cache, bytes);
    }
    return disk;
}

bool room_make(struct cache *cache, struct disk *disk, int64_t bytes, enum policy_reach reach)
{
    return disk_is_in_use(disk) && make(cache, disk, false, bytes, reach);
}

struct disk *room_make_anywhere(struct cache *cache, int64_t bytes, enum policy_reach reach)
{
    struct disk *disk = room_choose(cache, bytes);
    return disk ? make(cache, disk, true, bytes, reach) : NULL;
}

/* The static partition is limited as a whole, so a disk that has shrunk may hold too much of it. */
static bool shed_static(struct cache *cache, const struct disk *disk)
{
    if (!cache_has_several_disks(cache) || disk->static_footprints <= disk->capacity)
        return false;
    for (size_t i = 0; i < cache->pin_count; i++) {
        size_t turn = cache->sampling_pin++ % cache->pin_count;
        for (struct entry *entry = entry_first(cache, cache->pins[turn].hash); entry;
             entry = entry_next(entry))
            if (entry->is_static && (entry->disk == disk->number || entry->kind == OBJECT_SLICED)) {
                entry_remove(cache, entry);
                return true;
            }
    }
    return false;
}

void room_trim(struct cache *cache, struct disk *disk)
{
    int64_t now = clock_steady();
    while (disk_is_in_use(disk) && excess(disk) > 0 &&
           (evict_for(cache, disk, 0, POLICY_RESIDENT_TOO, now) || shed_static(cache, disk)))
        continue;
}

void cache_trim(struct cache *cache)
{
    pthread_mutex_lock(&cache->space_lock);
    cache->is_serving = true;
    cache_each_disk (disk, cache)
        room_trim(cache, disk);
    pthread_mutex_unlock(&cache->space_lock);
}

void cache_set_aside(struct cache *cache, int64_t change)
{
    if (!cache->home)
        return;
    pthread_mutex_lock(&cache->space_lock);
    cache->home->reserved += change;
    if (cache->is_serving)
        room_make(cache, cache->home, 0, POLICY_RESIDENT_TOO);
    pthread_mutex_unlock(&cache->space_lock);
}
