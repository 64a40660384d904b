/*
 * Takes expired objects off the holdings. A peer that asked for one would be refused, and would
 * have lost a round trip. The objects stay stored, and are listed again once they are revalidated.
 */
#include "surrogated/cache/cache_private.h"

#include <sys/param.h>

#include "common/base/clock.h"

enum {
    ENTRIES_A_CALL = 20000
};

/* A part has no lifetime of its own. */
static bool can_expire(const struct entry *entry)
{
    return !kind_is_part(entry->kind) && !entry->is_expired;
}

void expiry_note(struct shard *shard, struct entry *entry)
{
    entry->is_expired = false;
    if (!can_expire(entry))
        return;
    entry->is_expired = entry->fresh_until <= clock_wall();
    if (!entry->is_expired)
        shard->next_expiry = MIN(shard->next_expiry, entry->fresh_until);
}

static void sweep(struct cache *cache, struct shard *shard, int64_t now)
{
    shard->next_expiry = INT64_MAX;
    table_each (link, &shard->entries) {
        struct entry *entry = entry_of(link);
        if (!can_expire(entry))
            continue;
        if (entry->fresh_until > now) {
            shard->next_expiry = MIN(shard->next_expiry, entry->fresh_until);
            continue;
        }
        uint8_t before = entry_holding(cache, link->hash);
        pthread_mutex_lock(&shard->lock);
        entry->is_expired = true;
        pthread_mutex_unlock(&shard->lock);
        entry_tell_peers(cache, link->hash, before);
    }
}

void cache_unlist_expired(struct cache *cache)
{
    int64_t now = clock_wall();
    size_t visited = 0;
    for (size_t i = 0; i < SHARD_COUNT && visited < ENTRIES_A_CALL; i++) {
        pthread_mutex_lock(&cache->space_lock);
        struct shard *shard = &cache->shards[cache->expiry_turn++ % SHARD_COUNT];
        if (shard->next_expiry <= now) {
            visited += shard->entries.count;
            sweep(cache, shard, now);
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
}
