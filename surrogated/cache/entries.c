/* Adding, replacing and removing the entries of the index, with the store following suit. */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/config/origin_bias.h"
#include "surrogated/http/vary.h"

/* Clients choose the values that Vary names, and must not be able to make look-ups slow. */
enum {
    MAX_VARIANTS = 32,      /* of one plan */
    MAX_ALL_VARIANTS = 256, /* which leaves room for one in each country */
};

struct entry *entry_find_variant(struct cache *cache, uint64_t hash, uint64_t variant_hash)
{
    struct entry *entry = entry_first(cache, hash);
    while (entry && entry->variant_hash != variant_hash)
        entry = entry_next(entry);
    return entry;
}

struct entry *entry_find_id(struct cache *cache, uint64_t hash, int64_t id)
{
    struct entry *entry = entry_first(cache, hash);
    while (entry && entry->id != id)
        entry = entry_next(entry);
    return entry;
}

struct entry *entry_find_parent(struct cache *cache, uint64_t hash, uint64_t version)
{
    struct entry *entry = entry_first(cache, hash);
    while (entry && (entry->version != version || kind_is_part(entry->kind)))
        entry = entry_next(entry);
    return entry;
}

uint8_t entry_holding(struct cache *cache, uint64_t hash)
{
    uint8_t size_class = HOLDING_NONE;
    for (const struct entry *entry = entry_first(cache, hash); entry; entry = entry_next(entry))
        if (entry->kind != OBJECT_COMPRESSED && entry->listing != UNLISTED)
            size_class = MAX(size_class, size_class_of(entry->whole_size));
    return size_class;
}

void entry_tell_peers(struct cache *cache, uint64_t hash, uint8_t before)
{
    uint8_t size_class = entry_holding(cache, hash);
    if (size_class != before)
        holdings_record(cache->holdings, hash, size_class);
}

void entry_visit_parts(struct cache *cache, const struct entry *parent, entry_visitor *visit,
                       void *context)
{
    bool is_sliced = parent->kind == OBJECT_SLICED;
    int64_t end = is_sliced ? slices_in(parent->whole_size) : 0;
    uint32_t left = parent->part_count;
    for (int64_t number = is_sliced ? 0 : part_for_coding(CODING_ZSTD); left && number < end;
         number++) {
        struct entry *part =
            entry_first(cache, part_hash(parent->link.hash, parent->version, number));
        if (part && kind_is_part(part->kind)) {
            left--;
            visit(cache, part, context);
        }
    }
}

void entry_count_part(struct cache *cache, const struct entry *part, int change)
{
    struct entry *parent = entry_find_parent(cache, part->related_hash, part->version);
    if (!parent)
        return;
    struct shard *shard = shard_of(cache, parent->link.hash);
    pthread_mutex_lock(&shard->lock);
    parent->part_count += (uint32_t)change;
    pthread_mutex_unlock(&shard->lock);
    if (parent->part_count == (change > 0)) /* its first part has come, or its last has gone */
        policy_reconsider(cache->policy, &parent->node);
}

static void describe(struct shard *shard, struct entry *entry, const struct disk *disk,
                     const struct row *row)
{
    entry->disk = disk->number;
    entry->id = row->id;
    entry->place = row->place;
    entry->kind = (uint8_t)row->kind;
    entry->size = row->size;
    entry->whole_size = row->whole_size;
    entry->slices_needed = (uint32_t)row->slices_needed;
    entry->fresh_until = row->fresh_until;
    entry->variant_hash = row->variant_hash;
    entry->related_hash = row->related_hash;
    entry->version = row->version;
    entry->pushable = row->pushable;
    entry->suits_any_coding = row->suits_any_coding;
    entry->stamp = ++shard->stamp;
    expiry_note(shard, entry);
}

/* With an `object` it is new. Without, it is from before the start, and has its `standing`. */
static struct entry *create(struct cache *cache, const struct disk *disk, const struct row *row,
                            struct object *object, int32_t standing)
{
    struct entry *entry = memory_zeroed(1, aliases_entry_size(row));
    memcpy(entry->vary, row->vary.data, row->vary.length);
    aliases_add(cache, entry, row);
    entry->link.hash = row->hash;
    entry->unwritten = entry->verified = object != NULL;
    entry->is_unshared = object && object->is_unshared;
    memory_tier_set(cache, entry, object);

    struct shard *shard = shard_of(cache, row->hash);
    uint8_t before = entry_holding(cache, row->hash);
    pthread_mutex_lock(&shard->lock);
    describe(shard, entry, disk, row);
    table_insert(&shard->entries, &entry->link, row->hash);
    pthread_mutex_unlock(&shard->lock);

    /* The policy knows all variants by their key, since a miss cannot tell which one it will get.
     */
    if (object)
        policy_admit_keyed(cache->policy, &entry->node, row->hash, row->footprint, clock_steady());
    else
        policy_restore(cache->policy, &entry->node, row->hash, row->footprint, standing);
    /*
     * Not a small one, whose room is worth less than a trip to that peer; nor a sliced one, which
     * would go before its own slices.
     */
    if (object && object->is_from_peer && object->kind == OBJECT_WHOLE &&
        origin_bias_is_large(object->size))
        policy_mark_spare(cache->policy, &entry->node);
    partitions_join(cache, entry);
    entry_tell_peers(cache, row->hash, before);
    return entry;
}

void entry_add(struct cache *cache, struct disk *disk, const struct row *row, int32_t standing)
{
    create(cache, disk, row, NULL, standing);
}

/* A disk that is not in use is emptied as a whole. */
static void delete_from_store(struct cache *cache, const struct entry *entry)
{
    const struct disk *disk = disk_of(cache, entry);
    if (entry->size > BODY_MEMORY_LIMIT)
        body_files_note_removed(disk->files, entry->id, entry->size);
    if (disk_is_in_use(disk))
        store_delete(disk->store, &(struct row){
                                      .id = entry->id,
                                      .place = entry->place,
                                      .size = entry->size,
                                      .footprint = entry->node.size,
                                  });
}

void entry_remove_alone(struct cache *cache, struct entry *entry)
{
    uint64_t hash = entry->link.hash;
    uint8_t before = entry_holding(cache, hash);
    struct shard *shard = shard_of(cache, hash);
    pthread_mutex_lock(&shard->lock);
    table_remove(&shard->entries, &entry->link);
    pthread_mutex_unlock(&shard->lock);
    entry_tell_peers(cache, hash, before);
    aliases_remove(cache, entry);
    delete_from_store(cache, entry);
    partitions_leave(cache, entry);
    policy_remove(cache->policy, &entry->node);
    memory_tier_set(cache, entry, NULL);
    free(entry);
}

static void remove_part(struct cache *cache, struct entry *part, void *context)
{
    (void)context;
    entry_count_part(cache, part, -1);
    entry_remove_alone(cache, part);
}

void entry_remove(struct cache *cache, struct entry *entry)
{
    if (kind_is_part(entry->kind))
        entry_count_part(cache, entry, -1);
    entry_visit_parts(cache, entry, remove_part, NULL);
    entry_remove_alone(cache, entry);
}

/* The entry stays, so that the new version has the score of the old. */
static void replace(struct cache *cache, struct entry *entry, const struct disk *disk,
                    const struct row *row, struct object *object)
{
    struct shard *shard = shard_of(cache, row->hash);
    uint8_t before = entry_holding(cache, row->hash);
    partitions_leave(cache, entry);
    memory_tier_set(cache, entry, object);
    pthread_mutex_lock(&shard->lock);
    describe(shard, entry, disk, row);
    entry->unwritten = entry->verified = true;
    entry->is_unshared = object->is_unshared;
    pthread_mutex_unlock(&shard->lock);
    policy_resize(cache->policy, &entry->node, row->footprint);
    partitions_join(cache, entry);
    entry_tell_peers(cache, row->hash, before);
}

static uint64_t language_hash_of(const struct object *object)
{
    struct buffer reduced = {0};
    vary_by_content_language(buffer_span(&object->variant), object->head, &reduced);
    uint64_t hash = vary_hash(buffer_span(&reduced));
    buffer_free(&reduced);
    return hash;
}

static struct row row_of(const struct cache *cache, const struct object *object)
{
    return (struct row){
        .id = object->id,
        .place = object->place,
        .kind = object->kind,
        .hash = object->key.hash,
        .url = url_identify(buffer_span(&object->key.text)),
        .variant_hash = object_variant_hash(object),
        .related_hash = kind_is_part(object->kind) ? object->parent_hash : language_hash_of(object),
        .version = object->version,
        .vary = buffer_span(&object->vary),
        .size = object->size,
        .whole_size = object_length(object),
        .slices_needed = object->kind == OBJECT_SLICED ? slices_needed(object) : 0,
        .footprint = store_footprint(object, object->size),
        .fresh_until = freshness_end(&object->freshness),
        .mark = object->mark,
        .suits_any_coding = object->suits_any_coding,
        .pushable = object->head->status == 200 &&
                    (object_suits_by_fields(object, cache->push_requests[0]) ||
                     object_suits_by_fields(object, cache->push_requests[1])),
    };
}

struct variant_count {
    size_t count;
    struct entry *oldest;
};

static void count_variant(struct variant_count *variants, struct entry *entry)
{
    variants->count++;
    if (!variants->oldest || entry->id < variants->oldest->id)
        variants->oldest = entry;
}

/* Removes the plan's variants that another Vary chose, and the oldest if there are too many. */
static void make_way(struct cache *cache, const struct row *row)
{
    struct variant_count of_plan = {0};
    struct variant_count all = {0};
    for (struct entry *entry = entry_first(cache, row->hash), *next; entry; entry = next) {
        next = entry_next(entry);
        bool is_of_plan = entry_plan_id(entry) == vary_plan_id(row->vary);
        if (is_of_plan && !span_equal(span_of(entry->vary), row->vary)) {
            entry_remove(cache, entry);
        } else if (entry->variant_hash != row->variant_hash && !entry->is_static) {
            count_variant(&all, entry);
            if (is_of_plan)
                count_variant(&of_plan, entry);
        }
    }
    if (of_plan.count >= MAX_VARIANTS)
        entry_remove(cache, of_plan.oldest);
    else if (all.count >= MAX_ALL_VARIANTS)
        entry_remove(cache, all.oldest);
}

bool entry_store(struct cache *cache, struct disk *disk, struct object *object)
{
    bool is_part = kind_is_part(object->kind);
    if (is_part && !entry_find_parent(cache, object->parent_hash, object->version))
        return false;
    object->place = store_new_place(disk->store, object->size);
    struct row row = row_of(cache, object);
    make_way(cache, &row);
    struct entry *entry = entry_find_variant(cache, row.hash, row.variant_hash);
    if (entry) {
        if (entry->version != row.version || entry->kind == OBJECT_SLICED)
            entry_visit_parts(cache, entry, remove_part, NULL);
        delete_from_store(cache, entry);
        replace(cache, entry, disk, &row, object);
    } else {
        entry = create(cache, disk, &row, object, 0);
        if (is_part)
            entry_count_part(cache, entry, +1);
    }
    store_put(disk->store, &row, object, 0, entry->stamp);
    memory_tier_trim(cache); /* here, so that the blocks are freed by the thread that needs more */
    return true;
}

void entry_written(void *context, const struct object *object, unsigned stamp, bool succeeded)
{
    struct cache *cache = ((struct disk *)context)->cache;
    if (!succeeded)
        cache->write_failures++;
    pthread_mutex_lock(&cache->space_lock);
    struct entry *entry = entry_find_id(cache, object->key.hash, object->id);
    if (entry && !succeeded) {
        entry_remove(cache, entry);
    } else if (entry && entry->stamp == stamp) {
        entry->unwritten = false;
        memory_tier_trim(cache);
    }
    pthread_mutex_unlock(&cache->space_lock);
}

void entry_renew(struct cache *cache, struct entry *entry, struct object *object)
{
    struct row row = row_of(cache, object);
    int64_t footprint = entry->node.size;
    struct disk *disk = disk_of(cache, entry);
    replace(cache, entry, disk, &row, object);
    if (disk_is_in_use(disk))
        store_put(disk->store, &row, object, footprint, entry->stamp);
    room_make(cache, disk, 0, POLICY_RESIDENT_TOO);
}

bool cache_renew(struct cache *cache, struct object *object, const struct object *stale,
                 const atomic_bool *doomed)
{
    pthread_mutex_lock(&cache->space_lock);
    struct entry *entry = *doomed || !purging_admits(cache, object, stale)
                              ? NULL
                              : entry_find_id(cache, object->key.hash, object->id);
    bool renewed = entry && entry->variant_hash == object_variant_hash(object);
    if (renewed)
        entry_renew(cache, entry, object);
    else if (entry)
        entry_remove(cache, entry); /* the new head has another Vary */
    pthread_mutex_unlock(&cache->space_lock);
    return renewed;
}

void cache_discard(struct cache *cache, const struct object *object)
{
    pthread_mutex_lock(&cache->space_lock);
    struct entry *entry = object->kind == OBJECT_SLICED
                              ? entry_find_parent(cache, object->key.hash, object->version)
                              : entry_find_id(cache, object->key.hash, object->id);
    if (entry)
        entry_remove(cache, entry);
    pthread_mutex_unlock(&cache->space_lock);
}

void cache_invalidate(struct cache *cache, uint64_t hash)
{
    pthread_mutex_lock(&cache->space_lock);
    for (struct entry *entry; (entry = entry_first(cache, hash));)
        entry_remove(cache, entry);
    pthread_mutex_unlock(&cache->space_lock);
}
