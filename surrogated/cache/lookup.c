/* Finding the variant that a request selects, and bringing it from the disk if need be. */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "surrogated/http/vary.h"
#include "surrogated/runtime/incidents.h"

/* One read from the disk, for all who want the entry. They get it even if memory has no room. */
struct load {
    struct errand errand;
    struct cache *cache;
    struct disk *disk;
    uint64_t hash;
    int64_t id;
    unsigned stamp;
    bool verify;
    struct object *read; /* the errand's */

    /* Under the shard's lock. */
    struct list_link in_shard;
    struct list waiters;
    bool finished;
    struct object *object; /* `read`, unless it was given up */
};

static void destroy_load(struct errand *errand)
{
    struct load *load = CONTAINER_OF(errand, struct load, errand);
    object_release(load->read);
    free(load);
}

static void release_load(struct load *load)
{
    if (load)
        errand_release(&load->errand);
}

static void install(struct load *load, enum database_result result, struct object *object)
{
    struct cache *cache = load->cache;
    struct shard *shard = shard_of(cache, load->hash);
    pthread_mutex_lock(&cache->space_lock);
    struct entry *entry = entry_find_id(cache, load->hash, load->id);
    bool is_current = entry && entry->stamp == load->stamp && disk_is_in_use(load->disk);
    if (is_current && result == DATABASE_DAMAGED)
        entry_remove(cache, entry);
    if (!entry && object) /* It was removed while it was being opened. */
        body_files_note_removed(load->disk->files, load->id, object->size);
    if (is_current && object) {
        pthread_mutex_lock(&shard->lock);
        entry->verified = true;
        pthread_mutex_unlock(&shard->lock);
        if (!load->disk->is_slow || object->size <= BODY_MEMORY_LIMIT)
            memory_tier_set(cache, entry, object);
        memory_tier_trim(cache);
    }
    pthread_mutex_unlock(&cache->space_lock);
    if (is_current && !object)
        incident_count(INCIDENT_READ_FAILURE);
    if (is_current && !object)
        log_recurring("the stored object %lld %s, so it is fetched again", (long long)load->id,
                      result == DATABASE_DAMAGED ? "is damaged or gone" : "cannot be read now");
}

static void run_load(struct errand *errand)
{
    struct load *load = CONTAINER_OF(errand, struct load, errand);
    enum database_result result =
        store_load(load->disk->store, load->id, load->verify, &load->read);
    pulse_rest();
    install(load, result, load->read);
}

static void end_load(struct errand *errand)
{
    struct load *load = CONTAINER_OF(errand, struct load, errand);
    struct shard *shard = shard_of(load->cache, load->hash);
    pthread_mutex_lock(&shard->lock);
    load->finished = true;
    load->object = errand->has_run ? load->read : NULL;
    list_remove(&shard->loads, &load->in_shard);
    waiters_wake(&load->waiters);
    pthread_mutex_unlock(&shard->lock);
}

static bool is_load_of(const struct load *load, const struct entry *entry)
{
    return load && load->id == entry->id && load->stamp == entry->stamp;
}

/* With the shard's lock held. The caller gets a reference, or NULL if the disk is not to be asked.
 */
__attribute__((noinline)) static struct load *join_load(struct cache *cache,
                                                        const struct entry *entry)
{
    struct disk *disk = disk_of(cache, entry);
    if (!disk_is_ready(disk))
        return NULL;
    struct shard *shard = shard_of(cache, entry->link.hash);
    list_each (link, &shard->loads) {
        struct load *load = CONTAINER_OF(link, struct load, in_shard);
        if (is_load_of(load, entry)) {
            references_add(&load->errand.references);
            return load;
        }
    }
    struct load *load = memory_allocate(sizeof *load);
    *load = (struct load){
        .errand = {.run = run_load, .ended = end_load, .destroy = destroy_load},
        .cache = cache,
        .disk = disk,
        .hash = entry->link.hash,
        .id = entry->id,
        .stamp = entry->stamp,
        .verify = !entry->verified,
    };
    if (!errands_submit(disk->errands, &load->errand)) {
        release_load(load);
        return NULL;
    }
    list_append(&shard->loads, &load->in_shard);
    return load;
}

/*
 * How well a copy of the right variant suits; 0 if not at all. A push fetches an object without a
 * coding, which then stands in for any, or no browser would ever hit a pushed object.
 */
static int rank(const struct entry *entry, unsigned codings, bool is_fresh)
{
    enum coding coding = entry->variant_hash & 3;
    if (!object_coding_suits(coding, entry->suits_any_coding, codings) && !entry->is_static)
        return 0;
    return 1 + is_fresh * 8 + coding_is_accepted(coding, codings) * 4 + (int)coding;
}

/* A copy that is only in the right language cannot be revalidated as this request's variant. */
static const struct entry *select_entry(struct cache_lookup *lookup, const struct entry *first,
                                        const struct request *request)
{
    struct buffer variant = {0};
    struct buffer reduced = {0};
    vary_select(span_of(first->vary), request, &variant);
    uint64_t wanted = lookup->variant_hash = vary_hash(buffer_span(&variant));
    bool has_favourite = !request_demands_validation(request) &&
                         vary_by_favourite_language(buffer_span(&variant), &reduced);
    uint64_t favourite = vary_hash(buffer_span(&reduced));
    buffer_free(&variant);
    buffer_free(&reduced);

    int64_t now = entry_next(first) || has_favourite ? clock_wall() : 0;
    const struct entry *best = NULL;
    int best_rank = 0;
    for (const struct entry *entry = first; entry; entry = entry_next(entry)) {
        bool is_fresh = entry->fresh_until > now;
        bool matches = (entry->variant_hash & ~UINT64_C(3)) == wanted ||
                       (has_favourite && is_fresh && entry->related_hash == favourite);
        int its_rank = matches ? rank(entry, request->codings, is_fresh) : 0;
        if (its_rank > best_rank) {
            best = entry;
            best_rank = its_rank;
        }
    }
    if (!best)
        return NULL;
    lookup->variant_hash = best->variant_hash;
    if (!object_coding_suits(best->variant_hash & 3, best->suits_any_coding, request->codings))
        lookup->codings = 0;
    return best;
}

/* With the shard's lock held. `earlier` is the load that this look-up last waited for. */
static enum cache_verdict find(struct cache *cache, struct cache_lookup *lookup, uint64_t hash,
                               const struct request *request, const struct load *earlier,
                               struct task *wake)
{
    const struct entry *first = entry_first(cache, hash);
    if (!first)
        return CACHE_ABSENT;
    while (first && entry_plan_id(first) != request->plan.variant_id && !kind_is_part(first->kind))
        first = entry_next(first);
    const struct entry *entry = first ? select_entry(lookup, first, request) : NULL;
    if (!entry)
        return CACHE_OTHER_VARIANTS;
    struct object *object = entry->object;
    if (!object && is_load_of(earlier, entry) && earlier->finished) {
        object = earlier->object;
    } else if (!object && (lookup->load = join_load(cache, entry))) {
        waiter_enlist(&lookup->waiter, &lookup->load->waiters, wake);
        return CACHE_LOADING;
    }
    if (!object || (entry->size > BODY_MEMORY_LIMIT && disk_of(cache, entry)->is_stalled))
        return CACHE_ABSENT;
    object_prefetch(object);
    lookup->object = object_retain(object);
    lookup->is_static = entry->is_static;
    return CACHE_FOUND;
}

static enum cache_verdict look_up_once(struct cache *cache, struct cache_lookup *lookup,
                                       const struct key *key, const struct request *request,
                                       struct task *wake)
{
    struct shard *shard = shard_of(cache, key->hash);
    struct load *earlier = lookup->load;
    object_release(lookup->object);
    pthread_mutex_lock(&shard->lock);
    if (earlier)
        list_remove(&earlier->waiters, &lookup->waiter.link);
    *lookup = (struct cache_lookup){.codings = request->codings, .stamp = shard->stamp};
    enum cache_verdict verdict = find(cache, lookup, key->hash, request, earlier, wake);
    pthread_mutex_unlock(&shard->lock);
    release_load(earlier);

    /* Anyone can make two hashes collide. */
    struct object *object = lookup->object;
    if (object && !(span_equal(buffer_span(&object->key.text), buffer_span(&key->text)) &&
                    object_suits(object, request, lookup->codings))) {
        object_release(object);
        lookup->object = NULL;
        return CACHE_ABSENT;
    }
    return verdict;
}

enum cache_verdict cache_look_up(struct cache *cache, struct cache_lookup *lookup,
                                 const struct key *key, const struct request *request,
                                 struct task *wake)
{
    for (;;) {
        enum cache_verdict verdict = look_up_once(cache, lookup, key, request, wake);
        if (verdict != CACHE_FOUND)
            return verdict;
        lookup->object = purging_check(cache, lookup->object);
        if (lookup->object)
            return CACHE_FOUND;
    }
}

void cache_lookup_clear(struct cache_lookup *lookup)
{
    struct load *load = lookup->load;
    if (load) {
        struct shard *shard = shard_of(load->cache, load->hash);
        pthread_mutex_lock(&shard->lock);
        list_remove(&load->waiters, &lookup->waiter.link);
        pthread_mutex_unlock(&shard->lock);
        release_load(load);
    }
    object_release(lookup->object);
    lookup->object = NULL;
    lookup->load = NULL;
}

bool cache_changed_since(struct cache *cache, uint64_t hash, unsigned stamp)
{
    return shard_of(cache, hash)->stamp != stamp;
}

void cache_list_varying(struct cache *cache, uint64_t hash, struct buffer *names)
{
    struct shard *shard = shard_of(cache, hash);
    pthread_mutex_lock(&shard->lock);
    const struct entry *entry = entry_first(cache, hash);
    buffer_append_span(names, vary_without_plan(span_of(entry ? entry->vary : ""), ','));
    while (entry && (entry->variant_hash & 3) == CODING_IDENTITY)
        entry = entry_next(entry);
    pthread_mutex_unlock(&shard->lock);
    if (entry)
        buffer_append_text(names, names->length ? ",accept-encoding" : "accept-encoding");
}
