/*
 * Takes cached objects off the holdings as they expire. A peer that asked for one would be refused,
 * and would have lost a round trip. The objects stay stored, and are listed again once they are
 * revalidated.
 */
#include "surrogated/cache/cache_private.h"

#include <sys/param.h>

#include "common/base/clock.h"

enum {
    ENTRIES_A_CALL = 20000
};

/* A part has no lifetime of its own. */
void expiry_note(struct shard *shard, struct entry *entry)
{
    bool will_expire = !kind_is_part(entry->kind) && entry->fresh_until > clock_wall();
    entry->listing = will_expire ? LISTED_UNTIL_EXPIRY : LISTED;
    if (will_expire)
        shard->next_expiry = MIN(shard->next_expiry, entry->fresh_until);
}

static void set_listing(struct cache *cache, struct entry *entry, enum listing listing)
{
    struct shard *shard = shard_of(cache, entry->link.hash);
    uint8_t before = entry_holding(cache, entry->link.hash);
    pthread_mutex_lock(&shard->lock);
    entry->listing = (uint8_t)listing;
    pthread_mutex_unlock(&shard->lock);
    entry_tell_peers(cache, entry->link.hash, before);
}

void expiry_note_static(struct cache *cache, struct entry *entry)
{
    if (entry->listing == UNLISTED)
        set_listing(cache, entry, LISTED);
}

static void sweep(struct cache *cache, struct shard *shard, int64_t now)
{
    shard->next_expiry = INT64_MAX;
    table_each (link, &shard->entries) {
        struct entry *entry = entry_of(link);
        if (entry->listing != LISTED_UNTIL_EXPIRY)
            continue;
        if (entry->fresh_until > now) {
            shard->next_expiry = MIN(shard->next_expiry, entry->fresh_until);
            continue;
        }
        if (entry->is_static) /* A peer's request is what has a stale replica refreshed. */
            continue;
        set_listing(cache, entry, UNLISTED);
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
