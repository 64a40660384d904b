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
    struct disk *disk; /* from its first reservation on */
    unsigned life;     /* the disk's, at that time */
    int64_t length;
    int64_t reserved;
    XXH3_state_t *checksum;
    bool is_needed;
    bool is_outbid;
    bool lacks_disk;
    bool given_up;
    bool ended;
    void (*done)(void *context);
    void *context;

    bool spilling;
    int64_t spill_goal; /* of the last spill */
    bool has_file;
};

/* The writer ends without it if the disk hangs. */
struct spill {
    struct errand errand;
    struct cache_writer *writer; /* for its end alone */
    struct disk *disk;
    struct body *body;
    int64_t id;
    int64_t goal;
    bool has_file;
    bool has_made_file;
    int error;
};

static bool has_lost_disk(const struct cache_writer *writer)
{
    return writer->disk && (!disk_is_in_use(writer->disk) || writer->disk->life != writer->life);
}

/*
 * With the space lock held. A body of unknown length has been announced as stored, and its first
 * bytes say nothing of its worth. So rp-cost judges it only once it takes much of the cache.
 */
static bool is_accepted(struct cache_writer *writer, int64_t bytes)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    int64_t footprint = writer->reserved + bytes;
    const struct disk *disk = writer->disk ? writer->disk : room_choose(cache, bytes);
    if (!disk)
        return false;
    if (!cache->goes_by_cost)
        return room_offer(cache, disk, object->key.hash, footprint, bytes);
    if (writer->is_needed || !room_could_fit(cache, disk, bytes, POLICY_VOLATILE) ||
        (object->size == BODY_UNKNOWN_SIZE &&
         writer->length <= cache->options.capacity / UNJUDGED_LENGTH_SHARE))
        return true;
    writer->is_outbid = !room_offer(cache, disk, object->key.hash, footprint, bytes);
    return !writer->is_outbid;
}

/* With the space lock held. */
static bool evict(struct cache_writer *writer, int64_t bytes, enum policy_reach reach)
{
    if (writer->disk)
        return room_make(writer->cache, writer->disk, bytes, reach);
    writer->disk = room_make_anywhere(writer->cache, bytes, reach);
    writer->life = writer->disk ? writer->disk->life : 0;
    return writer->disk != NULL;
}

/* With the space lock held. */
static bool can_write(struct cache_writer *writer)
{
    if (writer->disk)
        return !has_lost_disk(writer);
    cache_each_disk (disk, writer->cache)
        if (room_takes_objects(disk))
            return true;
    writer->lacks_disk = true;
    return false;
}

/* With the space lock held. The version that is being replaced gives way if nothing else can. */
static bool make_room(struct cache_writer *writer, int64_t bytes, enum policy_reach reach)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    bool is_new = !entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (is_new && reach == POLICY_VOLATILE && !is_accepted(writer, bytes))
        return false;
    if (evict(writer, bytes, reach))
        return true;
    struct entry *old = entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (!old)
        return false;
    entry_remove(cache, old);
    return evict(writer, bytes, reach);
}

static bool reserve(struct cache_writer *writer, int64_t size)
{
    struct cache *cache = writer->cache;
    const struct object *object = writer->object;
    if (size > cache->largest_disk || has_lost_disk(writer))
        return false;
    int64_t lacking = store_footprint(object, size) - writer->reserved;
    if (lacking <= 0)
        return true;
    pthread_mutex_lock(&cache->space_lock);
    uint64_t pin = object->kind == OBJECT_SLICE ? object->parent_hash : object->key.hash;
    bool is_push = partitions_have_pin(cache, pin) && size <= cache->static_capacity;
    appraisal_begin_arrival(cache, object, size);
    bool granted = can_write(writer) &&
                   (is_push || object->size != BODY_UNKNOWN_SIZE ||
                    size <= cache->options.capacity / UNKNOWN_LENGTH_SHARE) &&
                   make_room(writer, lacking, is_push ? POLICY_RESIDENT_TOO : POLICY_VOLATILE);
    appraisal_end_arrival(cache);
    if (granted) {
        writer->disk->reserved += lacking;
        writer->reserved += lacking;
    }
    pthread_mutex_unlock(&cache->space_lock);
    return granted;
}

struct removal {
    struct errand errand;
    const struct folder *folder;
    int64_t id;
};

static void remove_file(struct errand *errand)
{
    const struct removal *removal = CONTAINER_OF(errand, struct removal, errand);
    folder_remove_body(removal->folder, removal->id);
}

static void destroy_removal(struct errand *errand)
{
    free(CONTAINER_OF(errand, struct removal, errand));
}

static void begin_removal(struct disk *disk, int64_t id)
{
    struct removal *removal = memory_allocate(sizeof *removal);
    *removal = (struct removal){
        {.run = remove_file, .destroy = destroy_removal, .is_patient = true}, &disk->folder, id};
    errands_submit(disk->errands, &removal->errand);
    errand_release(&removal->errand);
}

/* Gives back the room and the file, unless the object was published with them. */
static void clean_up(struct cache_writer *writer)
{
    struct cache *cache = writer->cache;
    if (writer->has_file)
        body_files_note_removed(writer->disk->files, writer->id, writer->spill_goal);
    if (writer->reserved) {
        pthread_mutex_lock(&cache->space_lock);
        writer->disk->reserved -= writer->reserved;
        pthread_mutex_unlock(&cache->space_lock);
        writer->reserved = 0;
    }
    if (writer->has_file) {
        begin_removal(writer->disk, writer->id);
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
    if (!*writer->doomed && !has_lost_disk(writer) &&
        purging_admits(cache, object, writer->parent) && entry_store(cache, writer->disk, object)) {
        writer->disk->reserved -= writer->reserved;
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

static void run_spill(struct errand *errand)
{
    struct spill *spill = CONTAINER_OF(errand, struct spill, errand);
    if (!spill->has_file) {
        int fd = folder_create_body(&spill->disk->folder, spill->id);
        if (fd < 0) {
            spill->error = errno;
            return;
        }
        body_attach_file(spill->body, body_file_adopt(spill->disk->files, spill->id, fd));
        spill->has_file = spill->has_made_file = true;
    }
    if (!body_spill(spill->body, spill->goal))
        spill->error = errno;
}

static void proceed(struct cache_writer *writer);

static void finish_spill(struct errand *errand)
{
    const struct spill *spill = CONTAINER_OF(errand, struct spill, errand);
    struct cache_writer *writer = spill->writer;
    writer->spilling = false;
    if (errand->has_run)
        writer->has_file = spill->has_file;
    if (errand->has_run && spill->error)
        log_recurring("cannot write a body in %s, so it is not cached: %s", spill->disk->path,
                      strerror(spill->error));
    if (!errand->has_run || spill->error) {
        writer->cache->write_failures++;
        give_up(writer);
    }
    proceed(writer);
}

/* The writer knows of no file that a spill has made after it was given up. */
static void destroy_spill(struct errand *errand)
{
    struct spill *spill = CONTAINER_OF(errand, struct spill, errand);
    if (spill->has_made_file && !errand->has_run)
        begin_removal(spill->disk, spill->id);
    body_release(spill->body);
    free(spill);
}

static void begin_spill(struct cache_writer *writer, int64_t goal)
{
    struct spill *spill = memory_allocate(sizeof *spill);
    *spill = (struct spill){
        .errand = {.run = run_spill, .done = finish_spill, .destroy = destroy_spill},
        .writer = writer,
        .disk = writer->disk,
        .body = body_retain(writer->object->body),
        .id = writer->id,
        .goal = goal,
        .has_file = writer->has_file,
    };
    writer->spill_goal = goal;
    writer->spilling =
        !has_lost_disk(writer) && errands_submit(writer->disk->errands, &spill->errand);
    writer->given_up = !writer->spilling;
    errand_release(&spill->errand);
}

/* Does whatever is due, unless a spill is under way: its end comes here again. */
static void proceed(struct cache_writer *writer)
{
    int64_t goal = writer->length - (writer->ended ? 0 : writer->length % BODY_SPILL_STEP);
    if (!writer->spilling && !writer->given_up && goal > BODY_MEMORY_LIMIT &&
        writer->spill_goal < goal)
        begin_spill(writer, goal);
    if (writer->spilling)
        return;
    if (writer->given_up) {
        clean_up(writer);
        body_relay(writer->object->body); /* Its readers may be past the removed file already. */
    }
    if (!writer->ended)
        return;
    if (!writer->given_up)
        publish(writer);
    if (writer->done)
        writer->done(writer->context);
    destroy(writer);
}

struct cache_writer *cache_writer_start(struct cache *cache, struct object *object,
                                        const struct object *parent, const atomic_bool *doomed,
                                        bool is_needed, const char **refusal)
{
    if (cache->goes_by_cost)
        cache_flush_requests(cache); /* those that came while the reply was awaited */
    struct cache_writer *writer = memory_allocate(sizeof *writer);
    *writer = (struct cache_writer){
        .cache = cache,
        .object = object_retain(object),
        .parent = parent,
        .doomed = doomed,
        .is_needed = is_needed,
        .id = cache->next_id++,
        .checksum = XXH3_createState(),
    };
    if (XXH3_64bits_reset(writer->checksum) != XXH_OK ||
        !reserve(writer, object->size == BODY_UNKNOWN_SIZE ? 0 : object->size)) {
        *refusal = writer->is_outbid    ? cache_writer_outbid
                   : writer->lacks_disk ? "the disk is not keeping up"
                                        : "the cache has no room for it";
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
