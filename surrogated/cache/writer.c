#include "surrogated/cache/writer.h"

#include <errno.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "surrogated/cache/cache_private.h"
#include "surrogated/runtime/checksum.h"

/* A body of unknown length evicts as it grows, and an endless one must not empty the cache. */
enum {
    UNKNOWN_LENGTH_SHARE = 4,
    UNJUDGED_LENGTH_SHARE = 16 /* up to which rp-cost does not judge such a body */
};

const char cache_writer_outbid[] = "it is worth less than what it would displace";

struct cache_writer {
    struct cache *cache;
    struct object *object;
    const struct object *parent;
    const atomic_bool *doomed;
    int64_t id;
    int64_t length;
    int64_t reserved;
    XXH3_state_t *checksum;
    bool is_needed;
    bool is_outbid;
    bool given_up;
    bool ended;
    void (*done)(void *context);
    void *context;

    struct job spill;
    bool spilling;
    int64_t spill_goal; /* of the last spill */
    bool has_file;      /* these two are the job's while it runs */
    int spill_error;
};

/*
 * With the space lock held. A body of unknown length has been announced as stored, and its first
 * bytes say nothing of its worth. So rp-cost judges it only once it takes much of the cache.
 */
static bool is_accepted(struct cache_writer *writer, int64_t bytes)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    int64_t footprint = writer->reserved + bytes;
    if (!cache->goes_by_cost)
        return partitions_offer(cache, object->key.hash, footprint, bytes);
    if (writer->is_needed || !partitions_could_fit(cache, bytes) ||
        (object->size == BODY_UNKNOWN_SIZE &&
         writer->length <= cache->options.capacity / UNJUDGED_LENGTH_SHARE))
        return true;
    writer->is_outbid = !partitions_offer(cache, object->key.hash, footprint, bytes);
    return !writer->is_outbid;
}

/* With the space lock held. The version that is being replaced gives way if nothing else can. */
static bool make_room(struct cache_writer *writer, int64_t bytes, enum policy_reach reach)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    bool is_new = !entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (is_new && reach == POLICY_VOLATILE && !is_accepted(writer, bytes))
        return false;
    if (partitions_make_room(cache, bytes, reach))
        return true;
    struct entry *old = entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (!old)
        return false;
    entry_remove(cache, old);
    return partitions_make_room(cache, bytes, reach);
}

static bool reserve(struct cache_writer *writer, int64_t size)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    if (size > cache->options.capacity)
        return false;
    int64_t lacking = store_footprint(object, size) - writer->reserved;
    if (lacking <= 0)
        return true;
    pthread_mutex_lock(&cache->space_lock);
    uint64_t pin = object->kind == OBJECT_SLICE ? object->parent_hash : object->key.hash;
    bool is_push = partitions_have_pin(cache, pin) && size <= cache->static_capacity;
    appraisal_begin_arrival(cache, object, size);
    bool granted = (is_push || object->size != BODY_UNKNOWN_SIZE ||
                    size <= cache->options.capacity / UNKNOWN_LENGTH_SHARE) &&
                   make_room(writer, lacking, is_push ? POLICY_RESIDENT_TOO : POLICY_VOLATILE);
    appraisal_end_arrival(cache);
    if (granted) {
        cache->reserved += lacking;
        writer->reserved += lacking;
    }
    pthread_mutex_unlock(&cache->space_lock);
    return granted;
}

struct removal {
    struct job job;
    const struct folder *folder;
    int64_t id;
};

static void remove_file(struct job *job)
{
    struct removal *removal = CONTAINER_OF(job, struct removal, job);
    folder_remove_body(removal->folder, removal->id);
    free(removal);
}

/* Gives back the room and the file, unless the object was published with them. */
static void clean_up(struct cache_writer *writer)
{
    struct cache *cache = writer->cache;
    if (writer->has_file)
        body_files_note_removed(cache->files, writer->id, writer->spill_goal);
    if (writer->reserved) {
        pthread_mutex_lock(&cache->space_lock);
        cache->reserved -= writer->reserved;
        pthread_mutex_unlock(&cache->space_lock);
        writer->reserved = 0;
    }
    if (writer->has_file) {
        struct removal *removal = memory_allocate(sizeof *removal);
        *removal = (struct removal){{.run = remove_file}, &cache->folder, writer->id};
        pool_submit(cache->disk, &removal->job);
        writer->has_file = false;
    }
}

static void give_up(struct cache_writer *writer)
{
    writer->given_up = true;
    body_relay(writer->object->body);
}

static void publish(struct cache_writer *writer)
{
    struct cache *cache = writer->cache;
    struct object *object = object_with_body(writer->object, body_freeze(writer->object->body));
    object->id = writer->id;
    object->checksum = XXH3_64bits_digest(writer->checksum);
    if (object->kind == OBJECT_WHOLE)
        object->version = object->checksum ^ object_variant_hash(object);
    pthread_mutex_lock(&cache->space_lock);
    if (!*writer->doomed && purging_admits(cache, object, writer->parent) &&
        entry_store(cache, object)) {
        cache->reserved -= writer->reserved;
        writer->reserved = 0;
        writer->has_file = false;
    }
    pthread_mutex_unlock(&cache->space_lock);
    object_release(object);
}

static void destroy(struct cache_writer *writer)
{
    clean_up(writer);
    XXH3_freeState(writer->checksum);
    object_release(writer->object);
    memory_recycle(writer);
}

/* Does whatever is due, unless a spill is under way: its return comes here again. */
static void proceed(struct cache_writer *writer)
{
    if (writer->spilling)
        return;
    int64_t goal = writer->length - (writer->ended ? 0 : writer->length % BODY_SPILL_STEP);
    if (writer->given_up) {
        clean_up(writer);
        body_relay(writer->object->body); /* Its readers may be past the removed file already. */
    } else if (goal > BODY_MEMORY_LIMIT && writer->spill_goal < goal) {
        writer->spilling = true;
        writer->spill_goal = goal;
        pool_submit(writer->cache->disk, &writer->spill);
        return;
    }
    if (!writer->ended)
        return;
    if (!writer->given_up)
        publish(writer);
    if (writer->done)
        writer->done(writer->context);
    destroy(writer);
}

static void run_spill(struct job *job)
{
    struct cache_writer *writer = CONTAINER_OF(job, struct cache_writer, spill);
    struct body *body = writer->object->body;
    if (!writer->has_file) {
        int fd = folder_create_body(&writer->cache->folder, writer->id);
        if (fd < 0) {
            writer->spill_error = errno;
            return;
        }
        body_attach_file(body, body_file_adopt(writer->cache->files, writer->id, fd));
        writer->has_file = true;
    }
    if (!body_spill(body, writer->spill_goal))
        writer->spill_error = errno;
}

static void finish_spill(struct job *job)
{
    struct cache_writer *writer = CONTAINER_OF(job, struct cache_writer, spill);
    writer->spilling = false;
    if (writer->spill_error) {
        log_recurring("cannot write a body in %s, so it is not cached: %s",
                      writer->cache->folder.path, strerror(writer->spill_error));
        writer->cache->write_failures++;
        give_up(writer);
    }
    proceed(writer);
}

struct cache_writer *cache_writer_start(struct cache *cache, struct object *object,
                                        const struct object *parent, const atomic_bool *doomed,
                                        bool is_needed, const char **refusal)
{
    if (store_is_behind(cache->store)) {
        *refusal = "the disk is not keeping up";
        return NULL;
    }
    if (cache->goes_by_cost)
        cache_flush_requests(cache); /* those that came while the reply was awaited */
    struct cache_writer *writer = memory_allocate(sizeof *writer);
    *writer = (struct cache_writer){
        .cache = cache,
        .object = object_retain(object),
        .parent = parent,
        .doomed = doomed,
        .is_needed = is_needed,
        .id = store_new_id(cache->store),
        .checksum = XXH3_createState(),
        .spill = {.run = run_spill, .done = finish_spill},
    };
    if (XXH3_64bits_reset(writer->checksum) != XXH_OK ||
        !reserve(writer, object->size == BODY_UNKNOWN_SIZE ? 0 : object->size)) {
        *refusal = writer->is_outbid ? cache_writer_outbid : "the cache has no room for it";
        destroy(writer);
        return NULL;
    }
    return writer;
}

bool cache_writer_append(struct cache_writer *writer, struct span bytes)
{
    writer->length += (int64_t)bytes.length;
    if (!writer->given_up && !reserve(writer, writer->length))
        give_up(writer);
    if (!writer->given_up)
        XXH3_64bits_update(writer->checksum, bytes.data, bytes.length);
    body_append(writer->object->body, bytes);
    bool storing = !writer->given_up;
    proceed(writer);
    return storing;
}

void cache_writer_give_up(struct cache_writer *writer)
{
    give_up(writer);
    proceed(writer);
}

void cache_writer_finish(struct cache_writer *writer, void (*done)(void *context), void *context)
{
    writer->ended = true;
    writer->done = done;
    writer->context = context;
    proceed(writer);
}

void cache_writer_abort(struct cache_writer *writer)
{
    writer->ended = writer->given_up = true;
    proceed(writer);
}
