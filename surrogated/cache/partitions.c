/* Which partition an entry is in, and what the two take. */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>

#include "common/protocol/fleet.h"

static int compare_pins(const void *left, const void *right)
{
    uint64_t a = ((const struct cache_pin *)left)->hash;
    uint64_t b = ((const struct cache_pin *)right)->hash;
    return (a > b) - (a < b);
}

static const struct cache_pin *find_pin(const struct cache *cache, uint64_t hash)
{
    struct cache_pin wanted = {.hash = hash};
    return cache->pin_count
               ? bsearch(&wanted, cache->pins, cache->pin_count, sizeof wanted, compare_pins)
               : NULL;
}

bool partitions_have_pin(const struct cache *cache, uint64_t hash)
{
    return find_pin(cache, hash) != NULL;
}

/* Its footprint, with the whole body in place of the piece that a sliced one has of its own. */
static int64_t charge_of(const struct entry *entry)
{
    if (kind_is_part(entry->kind))
        return 0;
    return entry->node.size - fleet_body_charge(entry->size) + fleet_body_charge(entry->whole_size);
}

static void count(struct cache *cache, const struct entry *entry, int sign)
{
    struct partition_usage *usage = entry->is_static ? &cache->in_static : &cache->in_dynamic;
    usage->bytes += sign * entry->size;
    usage->objects += kind_is_part(entry->kind) ? 0 : sign;
    struct disk *disk = disk_of(cache, entry);
    disk->objects += kind_is_part(entry->kind) ? 0 : sign;
    disk->footprints += sign * entry->node.size;
    if (!entry->is_static)
        return;
    disk->static_footprints += sign * entry->node.size;
    cache->static_charge += sign * charge_of(entry);
}

static bool belongs_in_static(struct cache *cache, const struct entry *entry)
{
    if (entry->kind == OBJECT_SLICE) {
        const struct entry *parent = entry_find_parent(cache, entry->related_hash, entry->version);
        return parent && parent->is_static;
    }
    const struct cache_pin *pin = entry->pushable ? find_pin(cache, entry->link.hash) : NULL;
    return pin && pin->plan_id == entry_plan_id(entry) &&
           cache->static_charge + charge_of(entry) <= cache->static_capacity;
}

/* True if it changed partition. */
static bool join(struct cache *cache, struct entry *entry)
{
    bool is_static = belongs_in_static(cache, entry);
    bool changes = is_static != entry->is_static;
    if (changes) {
        struct shard *shard = shard_of(cache, entry->link.hash);
        pthread_mutex_lock(&shard->lock);
        entry->is_static = is_static;
        pthread_mutex_unlock(&shard->lock);
        policy_pin(cache->policy, &entry->node, is_static);
        if (is_static)
            expiry_note_static(cache, entry);
    }
    count(cache, entry, +1);
    return changes;
}

static void follow_parent(struct cache *cache, struct entry *part, void *context)
{
    (void)context;
    partitions_leave(cache, part);
    join(cache, part);
}

void partitions_join(struct cache *cache, struct entry *entry)
{
    if (join(cache, entry))
        entry_visit_parts(cache, entry, follow_parent, NULL);
}

void partitions_leave(struct cache *cache, struct entry *entry)
{
    count(cache, entry, -1);
}

/* The lock is taken for each key, so that a long manifest holds up no worker. */
static void relabel(struct cache *cache, const struct cache_pin *pins, size_t pin_count)
{
    for (size_t i = 0; i < pin_count; i++) {
        pthread_mutex_lock(&cache->space_lock);
        for (struct entry *entry = entry_first(cache, pins[i].hash); entry;
             entry = entry_next(entry)) {
            partitions_leave(cache, entry);
            partitions_join(cache, entry);
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
}

void cache_set_static(struct cache *cache, struct cache_pin *pins, size_t pin_count)
{
    struct cache_pin *sorted = memory_zeroed(pin_count + 1, sizeof *sorted);
    for (size_t i = 0; i < pin_count; i++)
        sorted[i] = pins[i];
    qsort(sorted, pin_count, sizeof *sorted, compare_pins);

    pthread_mutex_lock(&cache->space_lock);
    struct cache_pin *old = cache->pins;
    size_t old_count = cache->pin_count;
    cache->pins = sorted;
    cache->pin_count = pin_count;
    pthread_mutex_unlock(&cache->space_lock);

    relabel(cache, old, old_count);
    relabel(cache, pins, pin_count); /* in the order given, should not all of them fit */
    free(old);
    free(pins);
}

bool cache_has_pin(struct cache *cache, uint64_t hash)
{
    pthread_mutex_lock(&cache->space_lock);
    bool has = partitions_have_pin(cache, hash);
    pthread_mutex_unlock(&cache->space_lock);
    return has;
}

struct cache_holding cache_inspect(struct cache *cache, uint64_t hash, uint64_t plan_id)
{
    struct cache_holding holding = {0};
    struct shard *shard = shard_of(cache, hash);
    pthread_mutex_lock(&shard->lock);
    for (const struct entry *entry = entry_first(cache, hash); entry; entry = entry_next(entry)) {
        holding.held = true;
        if (entry->pushable && entry_plan_id(entry) == plan_id)
            holding = (struct cache_holding){
                .held = true,
                .pushable = true,
                .is_static = entry->is_static,
                .is_complete = entry->part_count >= entry->slices_needed,
                .id = entry->id,
                .size = entry->whole_size,
                .fresh_until = entry->fresh_until,
            };
    }
    pthread_mutex_unlock(&shard->lock);
    return holding;
}
