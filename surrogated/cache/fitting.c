/* Lowers the capacity to what the disk has room for, and raises it again when room returns. */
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

static void resize_static(struct cache *cache, int64_t capacity)
{
    pthread_mutex_lock(&cache->space_lock);
    int64_t wanted = fitting_static_capacity(cache, capacity);
    int64_t change = llabs(wanted - cache->static_capacity);
    bool changes = (double)change > STATIC_SLACK * (double)cache->static_capacity ||
                   (change && capacity == cache->given_capacity);
    if (changes)
        cache->static_capacity = wanted;
    pthread_mutex_unlock(&cache->space_lock);
    if (changes)
        relabel_pins(cache);
}

static void resize(struct cache *cache, int64_t capacity)
{
    int64_t used = cache_usage(cache).disk_bytes;
    do {
        used = MAX(capacity, used - EVICTION_STEP);
        pthread_mutex_lock(&cache->space_lock);
        cache->options.capacity = used;
        policy_set_capacity(cache->policy, used);
        bool may_evict = cache->is_serving;
        pthread_mutex_unlock(&cache->space_lock);
        if (may_evict)
            cache_trim(cache);
    } while (used > capacity);
}

/*
 * Nobody knows how much of the bodies on their way is written, so the true room is somewhere above
 * the measured one. The capacity moves only if it is outside of those bounds.
 */
static int64_t choose_capacity(struct cache *cache, int64_t room)
{
    if (room >= cache->given_capacity)
        return cache->given_capacity;
    pthread_mutex_lock(&cache->space_lock);
    int64_t most =
        room + cache->reserved + store_unlisted_bytes(cache->store) + cache_lingering(cache);
    pthread_mutex_unlock(&cache->space_lock);
    return MAX(room, MIN(cache->options.capacity, most));
}

void fitting_follow_disk(void *context, int64_t room)
{
    struct cache *cache = context;
    int64_t before = cache->options.capacity;
    int64_t capacity = choose_capacity(cache, room);
    if (capacity == before)
        return;
    if (before == cache->given_capacity)
        log_recurring("the disk of %s has room for only %s of the capacity of %s",
                      cache->folder.path, units_format_size(capacity).text,
                      units_format_size(before).text);
    resize_static(cache, capacity);
    resize(cache, capacity);
}
