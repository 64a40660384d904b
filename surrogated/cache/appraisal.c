/*
 * What a copy is worth to rp-cost. The cache's owner knows the peers and the popularity of a key.
 * This adds what only the cache knows: that a key has variants, and that an object has parts.
 */
#include "surrogated/cache/cache_private.h"

/* A saving that no slice's can reach. Evicting a parent would take all its slices with it. */
#define INDISPENSABLE 1e30

/* A stored object or an offered one. */
struct copy {
    enum object_kind kind;
    uint64_t parent_hash; /* of a part */
    int64_t size;
    bool has_parts;
    bool has_other_variants;
    bool is_unshared;
};

static bool awaits_part(const struct cache *cache, const struct entry *entry)
{
    const struct object *part = cache->arrival.object;
    return part && kind_is_part(part->kind) && part->parent_hash == entry->link.hash &&
           part->version == entry->version;
}

static struct copy describe_stored(struct cache *cache, const struct entry *entry)
{
    return (struct copy){
        .kind = entry->kind,
        .parent_hash = entry->related_hash,
        .size = entry->size,
        .has_parts = entry->part_count || awaits_part(cache, entry),
        .has_other_variants = entry_next(entry_first(cache, entry->link.hash)) != NULL,
        .is_unshared = entry->is_unshared,
    };
}

static struct copy describe_offered(struct cache *cache)
{
    const struct object *object = cache->arrival.object;
    return (struct copy){
        .kind = object->kind,
        .parent_hash = object->parent_hash,
        .size = cache->arrival.size,
        .has_other_variants = entry_first(cache, object->key.hash) != NULL,
        .is_unshared = object->is_unshared,
    };
}

struct appraisal appraisal_make(void *context, uint64_t hash, const struct policy_node *node,
                                int64_t footprint)
{
    (void)footprint;
    struct cache *cache = context;
    struct copy copy = node ? describe_stored(cache, CONTAINER_OF(node, struct entry, node))
                            : describe_offered(cache);
    bool is_part = kind_is_part(copy.kind);
    /* No peer lists its compressed forms, and one that lists a sliced object may have little of it.
     */
    struct cache_question question = {
        .hash = hash,
        .popular_hash = is_part ? copy.parent_hash : hash,
        .size = copy.size,
        .is_wanted_by_peers = !copy.is_unshared && copy.kind != OBJECT_COMPRESSED,
        .is_replaceable = !copy.is_unshared && !copy.has_parts && copy.kind != OBJECT_SLICED,
    };
    struct appraisal appraisal =
        cache->options.appraise(cache->options.appraise_context, &question);
    /* A part or a variant has only some of its key's requests. */
    if (is_part || copy.has_other_variants)
        appraisal.popularity.is_listed = false;
    if (copy.kind == OBJECT_SLICED && copy.has_parts)
        appraisal.saving.own = INDISPENSABLE;
    return appraisal;
}

static void reconsider_parent(struct cache *cache, const struct object *object)
{
    struct entry *parent = kind_is_part(object->kind)
                               ? entry_find_parent(cache, object->parent_hash, object->version)
                               : NULL;
    if (parent && !parent->part_count)
        policy_reconsider(cache->policy, &parent->node);
}

void appraisal_begin_arrival(struct cache *cache, const struct object *object, int64_t size)
{
    cache->arrival = (struct arrival){object, size};
    reconsider_parent(cache, object);
}

void appraisal_end_arrival(struct cache *cache)
{
    const struct object *object = cache->arrival.object;
    cache->arrival = (struct arrival){0};
    reconsider_parent(cache, object);
}
