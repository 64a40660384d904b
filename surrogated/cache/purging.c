#include "surrogated/cache/purging.h"

#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "surrogated/cache/cache_private.h"

/* An entry as it was when its shard was listed. */
struct suspect {
    int64_t id;
    uint64_t hash;
    bool is_verified;
    struct object *object; /* if it was in memory */
};

int64_t purging_mark(const struct cache *cache)
{
    return bans_mark(cache->bans);
}

void purging_resume(struct cache *cache, int64_t mark)
{
    bans_raise_mark(cache->bans, mark);
}

/* Under the space lock, an object is either stored before the sweep or checked against the ban. */
void purging_apply(struct cache *cache, const struct purge_order *order)
{
    pthread_mutex_lock(&cache->space_lock);
    bans_add(cache->bans, order);
    if (cache->ledger)
        ledger_note_purge(cache->ledger);
    pthread_mutex_unlock(&cache->space_lock);
}

bool purging_covers(struct cache *cache, const struct key *key, const struct response *head,
                    int64_t mark)
{
    return bans_judge(cache->bans, key, head, mark).is_covered ||
           !bans_reach_back_to(cache->bans, mark);
}

void purging_begin_unshared(struct cache *cache)
{
    cache->shared_mark = MIN(cache->shared_mark, purging_mark(cache));
}

void purging_end_unshared(struct cache *cache)
{
    cache->shared_mark = INT64_MAX;
}

bool purging_is_unshared(struct cache *cache, const struct key *key)
{
    return purging_covers(cache, key, NULL, cache->shared_mark);
}

bool purging_admits(struct cache *cache, struct object *object, const struct object *basis)
{
    if ((basis && purging_covers(cache, &basis->key, basis->head, object->mark)) ||
        (!kind_is_part(object->kind) &&
         purging_covers(cache, &object->key, object->head, object->mark)))
        return false;
    object->mark = purging_mark(cache);
    return true;
}

static struct ban_verdict judge(struct cache *cache, const struct object *object)
{
    return bans_judge(cache->bans, &object->key, object->head, object->mark);
}

/* With the space lock held. Returns what remains of the object, if anything. */
static struct object *enforce(struct cache *cache, struct entry *entry, struct object *object)
{
    if (entry->object)
        object = entry->object; /* It may have been renewed meanwhile. */
    struct ban_verdict verdict = object ? judge(cache, object) : (struct ban_verdict){0};
    if (object && !verdict.is_covered)
        return object_retain(object);
    if (!object || !object->body || verdict.force == PURGE_HARD) {
        entry_remove(cache, entry);
        return NULL;
    }
    struct object *stale = object_with_body(object, body_retain(object->body));
    freshness_expire(&stale->freshness, MIN(verdict.time, clock_wall()));
    stale->freshness.never_stale |= verdict.force == PURGE_REVALIDATE;
    stale->mark = verdict.mark;
    entry_renew(cache, entry, stale);
    return stale;
}

/* `object` is NULL if it could not be read, so that nothing shows it to be spared. */
static struct object *enforce_on(struct cache *cache, uint64_t hash, int64_t id,
                                 struct object *object)
{
    pthread_mutex_lock(&cache->space_lock);
    struct entry *entry = entry_find_id(cache, hash, id);
    struct object *remains = entry ? enforce(cache, entry, object) : NULL;
    pthread_mutex_unlock(&cache->space_lock);
    return remains;
}

struct object *purging_check(struct cache *cache, struct object *object)
{
    if (object->mark >= purging_mark(cache) || kind_is_part(object->kind))
        return object;
    struct ban_verdict verdict = judge(cache, object);
    if (!verdict.is_covered) {
        object->mark = verdict.mark;
        return object;
    }
    struct object *remains = enforce_on(cache, object->key.hash, object->id, object);
    object_release(object);
    return remains;
}

/* ---- Sweeping ---- */

/* The suspects of one disk, whose threads read their heads. A stalled disk keeps its objects, so
 * the sweep waits for it. */
struct inquiry {
    struct errand errand;
    struct disk *disk;
    struct buffer suspects;
};

static void examine(struct disk *disk, const struct suspect *suspect)
{
    struct cache *cache = disk->cache;
    struct object *object = suspect->object ? object_retain(suspect->object) : NULL;
    if (!object)
        store_load_head(disk->store, suspect->id, &object);
    struct ban_verdict verdict = object ? judge(cache, object) : (struct ban_verdict){0};
    if (verdict.is_covered && verdict.force != PURGE_HARD && !suspect->object) {
        object_release(object);
        store_load(disk->store, suspect->id, !suspect->is_verified, &object);
    }
    if (verdict.is_covered || !object)
        object_release(enforce_on(cache, suspect->hash, suspect->id, object));
    object_release(object);
}

/* A store that is flooded with removals would turn new objects away. */
static void run_inquiry(struct errand *errand)
{
    struct inquiry *inquiry = CONTAINER_OF(errand, struct inquiry, errand);
    struct disk *disk = inquiry->disk;
    const struct suspect *suspects = (const void *)inquiry->suspects.data;
    for (size_t i = 0; i < inquiry->suspects.length / sizeof *suspects && disk_is_in_use(disk);
         i++) {
        for (pulse_rest(); store_is_busy(disk->store);)
            usleep(MILLISECOND);
        pulse_beat();
        examine(disk, &suspects[i]);
    }
}

static void destroy_inquiry(struct errand *errand)
{
    struct inquiry *inquiry = CONTAINER_OF(errand, struct inquiry, errand);
    const struct suspect *suspects = (const void *)inquiry->suspects.data;
    for (size_t i = 0; i < inquiry->suspects.length / sizeof *suspects; i++)
        object_release(suspects[i].object);
    buffer_free(&inquiry->suspects);
    free(inquiry);
}

static void list_suspect(struct cache *cache, struct inquiry **inquiries, const struct entry *entry)
{
    if (kind_is_part(entry->kind))
        return;
    struct inquiry **inquiry = &inquiries[entry->disk];
    if (!*inquiry) {
        *inquiry = memory_allocate(sizeof **inquiry);
        **inquiry =
            (struct inquiry){{.run = run_inquiry, .destroy = destroy_inquiry, .is_patient = true},
                             .disk = disk_of(cache, entry)};
    }
    struct suspect suspect = {entry->id, entry->link.hash, entry->verified,
                              entry->object ? object_retain(entry->object) : NULL};
    buffer_append(&(*inquiry)->suspects, &suspect, sizeof suspect);
}

/* One disk after another, so that the sweep keeps to its share of a core. */
static void examine_all(struct cache *cache, struct inquiry **inquiries)
{
    cache_each_disk (disk, cache) {
        struct inquiry *inquiry = inquiries[disk->number];
        if (!inquiry)
            continue;
        errands_begin(disk->errands, &inquiry->errand);
        errand_await(&inquiry->errand);
        errand_release(&inquiry->errand);
    }
}

static void sweep_keys(struct cache *cache, const uint64_t *hashes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct inquiry *inquiries[CACHE_MAX_DISKS] = {0};
        struct shard *shard = shard_of(cache, hashes[i]);
        pthread_mutex_lock(&shard->lock);
        for (struct entry *entry = entry_first(cache, hashes[i]); entry; entry = entry_next(entry))
            list_suspect(cache, inquiries, entry);
        pthread_mutex_unlock(&shard->lock);
        examine_all(cache, inquiries);
    }
}

void purging_sweep_urls(struct cache *cache, const uint64_t *urls, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct buffer keys = {0};
        cache_list_keys(cache, urls[i], NULL, SIZE_MAX, &keys);
        sweep_keys(cache, (const void *)keys.data, keys.length / sizeof(uint64_t));
        buffer_free(&keys);
    }
}

/* The second round takes the static ones again, since an entry may change partition meanwhile. */
bool purging_sweep_on(struct cache *cache, size_t *steps_done)
{
    struct shard *shard = &cache->shards[*steps_done % SHARD_COUNT];
    struct inquiry *inquiries[CACHE_MAX_DISKS] = {0};
    pthread_mutex_lock(&shard->lock);
    table_each (link, &shard->entries)
        if (entry_of(link)->is_static || *steps_done >= SHARD_COUNT)
            list_suspect(cache, inquiries, entry_of(link));
    pthread_mutex_unlock(&shard->lock);
    examine_all(cache, inquiries);
    return ++*steps_done < 2 * (size_t)SHARD_COUNT;
}

/* The sweep has passed over a disk that is leaving, whose objects may still be in memory. */
bool purging_retire(struct cache *cache, int64_t mark)
{
    bool is_lasting = cache_sync(cache, NULL, 0);
    cache_each_disk (disk, cache)
        is_lasting &= disk->state != DISK_LEAVING;
    if (is_lasting)
        bans_retire(cache->bans, mark);
    return is_lasting;
}
