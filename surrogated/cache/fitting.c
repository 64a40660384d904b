/* Lowers the capacity to what the disks have room for, and raises it again when room returns. */
#include "surrogated/cache/cache_private.h"

#include <math.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/protocol/fleet.h"

/* So much is evicted under one taking of the space lock. */
#define EVICTION_STEP (4 * MIB)

/* The controller places anew when the static capacity changes, so small changes are ignored. */
#define STATIC_SLACK 0.05

int64_t fitting_static_capacity(const struct cache *cache, int64_t capacity)
{
    return llround(MIN(cache->options.static_share, FLEET_LARGEST_STATIC_SHARE) * (double)capacity);
}

/* A pinned object is static only while the static partition has room for it. */
static void relabel_pins(struct cache *cache)
{
    bool has_more = true;
    for (size_t i = 0; has_more; i++) {
        pthread_mutex_lock(&cache->space_lock);
        has_more = i < cache->pin_count;
        for (struct entry *entry = has_more ? entry_first(cache, cache->pins[i].hash) : NULL; entry;
             entry = entry_next(entry)) {
            partitions_leave(cache, entry);
            partitions_join(cache, entry);
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
}

static void resize_static(struct cache *cache, bool is_exact)
{
    pthread_mutex_lock(&cache->space_lock);
    int64_t room = 0;
    int64_t given = 0;
    cache_each_disk (disk, cache) {
        room += disk_is_in_use(disk) ? disk->room : 0;
        given += disk_is_in_use(disk) ? disk->given_capacity : 0;
    }
    int64_t wanted = fitting_static_capacity(cache, room);
    int64_t change = llabs(wanted - cache->static_capacity);
    bool changes = (double)change > STATIC_SLACK * (double)cache->static_capacity ||
                   (change && (is_exact || room == given));
    if (changes)
        cache->static_capacity = wanted;
    pthread_mutex_unlock(&cache->space_lock);
    if (changes)
        relabel_pins(cache);
}

void fitting_follow_disks(struct cache *cache)
{
    resize_static(cache, cache_has_several_disks(cache));
    cache->disk_changes++;
}

void fitting_sum_up(struct cache *cache)
{
    int64_t sum = 0;
    int64_t largest = 0;
    cache_each_disk (disk, cache) {
        int64_t capacity = disk_is_in_use(disk) ? disk->capacity : 0;
        sum += capacity;
        largest = MAX(largest, capacity);
    }
    cache->options.capacity = sum;
    cache->largest_disk = largest;
    policy_set_capacity(cache->policy, sum);
}

/* False once the capacity has reached the room. */
static bool take_step(struct disk *disk)
{
    struct cache *cache = disk->cache;
    pthread_mutex_lock(&cache->space_lock);
    bool evicts = cache->is_serving && disk_is_in_use(disk);
    int64_t used = evicts ? MIN(room_used(disk), disk->capacity) : 0;
    disk->capacity = MAX(disk->room, used - EVICTION_STEP);
    if (disk_is_in_use(disk))
        fitting_sum_up(cache);
    if (evicts)
        room_trim(cache, disk);
    bool goes_on = disk->capacity > disk->room;
    pthread_mutex_unlock(&cache->space_lock);
    return goes_on;
}

/*
 * With the space lock held. Nobody knows how much of the bodies on their way is written, so the
 * true room is somewhere above the measured one. The capacity moves only if it is outside of those
 * bounds.
 */
static int64_t choose_capacity(const struct disk *disk, int64_t room)
{
    if (room >= disk->given_capacity)
        return disk->given_capacity;
    int64_t most = room + disk->reserved + store_unlisted_bytes(disk->store) +
                   body_files_lingering(disk->files);
    return MAX(room, MIN(disk->room, most));
}

void fitting_follow_disk(void *context, int64_t room)
{
    struct disk *disk = context;
    pthread_mutex_lock(&disk->cache->space_lock);
    int64_t before = disk->room;
    int64_t capacity = disk->room = choose_capacity(disk, room);
    pthread_mutex_unlock(&disk->cache->space_lock);
    if (capacity == before)
        return;
    if (before == disk->given_capacity)
        log_recurring("the disk of %s has room for only %s of the capacity of %s", disk->path,
                      units_format_size(capacity).text, units_format_size(before).text);
    if (disk_is_in_use(disk))
        resize_static(disk->cache, false);
    while (take_step(disk))
        continue;
}
