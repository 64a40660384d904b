/*
 * Which stored objects are ready to send: small ones with their bodies, and large ones with an
 * open file. Both kinds count toward --memory, and the second also toward a number of descriptors.
 */
#include "surrogated/cache/cache_private.h"

enum {
    STRUCTURES = 640
}; /* of an object, its head, its body and their buffers */

static bool has_file(const struct object *object)
{
    return object->size > BODY_MEMORY_LIMIT;
}

static int64_t cost_of(const struct object *object)
{
    size_t texts = object->head->text.length + object->key.text.length + object->vary.length +
                   object->variant.length;
    return (int64_t)(STRUCTURES + texts + object->head->fields.count * sizeof(struct field)) +
           (has_file(object) ? 0 : object->size);
}

static struct list *list_for(struct memory_tier *tier, const struct object *object)
{
    return has_file(object) ? &tier->with_files : &tier->with_bytes;
}

void memory_tier_set(struct cache *cache, struct entry *entry, struct object *object)
{
    struct memory_tier *tier = &cache->memory;
    struct object *old = entry->object;
    if (old == object)
        return;
    if (old) {
        list_remove(list_for(tier, old), &entry->in_memory);
        tier->bytes -= cost_of(old);
        tier->files -= has_file(old);
        body_set_resident(old->body, false);
    }
    if (object) {
        list_append(list_for(tier, object), &entry->in_memory);
        tier->bytes += cost_of(object);
        tier->files += has_file(object);
        body_set_resident(object->body, true);
        object_retain(object);
    }
    struct shard *shard = shard_of(cache, entry->link.hash);
    pthread_mutex_lock(&shard->lock);
    entry->object = object;
    pthread_mutex_unlock(&shard->lock);
    object_release(old);
}

void memory_tier_touch(struct cache *cache, struct entry *entry)
{
    if (!entry->object)
        return;
    struct list *list = list_for(&cache->memory, entry->object);
    list_remove(list, &entry->in_memory);
    list_append(list, &entry->in_memory);
}

/*
 * It stops at an object that is not written yet: the store trims again when it is. That may take
 * long on a stalled disk, so there the object goes.
 */
static bool drop_oldest(struct cache *cache, const struct list *list)
{
    struct entry *entry = list->first ? CONTAINER_OF(list->first, struct entry, in_memory) : NULL;
    if (!entry || (entry->unwritten && !disk_of(cache, entry)->is_stalled))
        return false;
    if (entry->unwritten)
        entry_remove(cache, entry);
    else
        memory_tier_set(cache, entry, NULL);
    return true;
}

void memory_tier_trim(struct cache *cache)
{
    struct memory_tier *tier = &cache->memory;
    while (tier->files > cache->options.open_files && drop_oldest(cache, &tier->with_files))
        continue;
    while (tier->bytes > cache->options.memory &&
           (drop_oldest(cache, &tier->with_bytes) || drop_oldest(cache, &tier->with_files)))
        continue;
}

void cache_resize_memory(struct cache *cache, int64_t memory)
{
    pthread_mutex_lock(&cache->space_lock);
    cache->options.memory = memory;
    memory_tier_trim(cache);
    pthread_mutex_unlock(&cache->space_lock);
}
