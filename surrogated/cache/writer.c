#include "surrogated/cache/writer.h"

#include <errno.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "surrogated/cache/cache_private.h"

/* A body of unknown length evicts as it grows, and an endless one must not empty the cache. */
enum {
    UNKNOWN_LENGTH_SHARE = 4
};

struct intake {
    struct cache *cache;
    struct object *object;
    const struct object *parent;
    const atomic_bool *doomed;
    int64_t id;
    int64_t length;
    int64_t reserved;
    XXH3_state_t *checksum;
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

/* With the space lock held. The version that is being replaced gives way if nothing else can. */
static bool make_room(struct intake *intake, int64_t bytes, enum policy_reach reach)
{
    struct cache *cache = intake->cache;
    const struct object *object = intake->object;
    bool is_new = !entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (is_new && reach == POLICY_VOLATILE &&
        !partitions_offer(cache, object->key.hash, intake->reserved + bytes, bytes))
        return false;
    if (partitions_make_room(cache, bytes, reach))
        return true;
    struct entry *old = entry_find_variant(cache, object->key.hash, object_variant_hash(object));
    if (!old)
        return false;
    entry_remove(cache, old);
    return partitions_make_room(cache, bytes, reach);
}

static bool reserve(struct intake *intake, int64_t size)
{
    struct cache *cache = intake->cache;
    const struct object *object = intake->object;
    if (size > cache->options.capacity)
        return false;
    int64_t lacking = store_footprint(object, size) - intake->reserved;
    if (lacking <= 0)
        return true;
    pthread_mutex_lock(&cache->space_lock);
    uint64_t pin = object->kind == OBJECT_SLICE ? object->parent_hash : object->key.hash;
    bool is_push = partitions_have_pin(cache, pin) && size <= cache->static_capacity;
    bool granted = (is_push || object->size != BODY_UNKNOWN_SIZE ||
                    size <= cache->options.capacity / UNKNOWN_LENGTH_SHARE) &&
                   make_room(intake, lacking, is_push ? POLICY_RESIDENT_TOO : POLICY_VOLATILE);
    if (granted) {
        cache->reserved += lacking;
        intake->reserved += lacking;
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
static void clean_up(struct intake *intake)
{
    struct cache *cache = intake->cache;
    if (intake->has_file)
        body_files_note_removed(cache->files, intake->id, intake->spill_goal);
    if (intake->reserved) {
        pthread_mutex_lock(&cache->space_lock);
        cache->reserved -= intake->reserved;
        pthread_mutex_unlock(&cache->space_lock);
        intake->reserved = 0;
    }
    if (intake->has_file) {
        struct removal *removal = memory_allocate(sizeof *removal);
        *removal = (struct removal){{.run = remove_file}, &cache->folder, intake->id};
        pool_submit(cache->disk, &removal->job);
        intake->has_file = false;
    }
}

static void give_up(struct intake *intake)
{
    intake->given_up = true;
    body_relay(intake->object->body);
}

static void publish(struct intake *intake)
{
    struct cache *cache = intake->cache;
    struct object *object = object_with_body(intake->object, body_freeze(intake->object->body));
    object->id = intake->id;
    object->checksum = XXH3_64bits_digest(intake->checksum);
    if (object->kind == OBJECT_WHOLE)
        object->version = object->checksum ^ object_variant_hash(object);
    pthread_mutex_lock(&cache->space_lock);
    if (!*intake->doomed && purging_admits(cache, object, intake->parent) &&
        entry_store(cache, object)) {
        cache->reserved -= intake->reserved;
        intake->reserved = 0;
        intake->has_file = false;
    }
    pthread_mutex_unlock(&cache->space_lock);
    object_release(object);
}

static void destroy(struct intake *intake)
{
    clean_up(intake);
    XXH3_freeState(intake->checksum);
    object_release(intake->object);
    free(intake);
}

/* Does whatever is due, unless a spill is under way: its return comes here again. */
static void proceed(struct intake *intake)
{
    if (intake->spilling)
        return;
    int64_t goal = intake->length - (intake->ended ? 0 : intake->length % BODY_SPILL_STEP);
    if (intake->given_up) {
        clean_up(intake);
    } else if (goal > BODY_MEMORY_LIMIT && intake->spill_goal < goal) {
        intake->spilling = true;
        intake->spill_goal = goal;
        pool_submit(intake->cache->disk, &intake->spill);
        return;
    }
    if (!intake->ended)
        return;
    if (!intake->given_up)
        publish(intake);
    if (intake->done)
        intake->done(intake->context);
    destroy(intake);
}

static void run_spill(struct job *job)
{
    struct intake *intake = CONTAINER_OF(job, struct intake, spill);
    struct body *body = intake->object->body;
    if (!intake->has_file) {
        int fd = folder_create_body(&intake->cache->folder, intake->id);
        if (fd < 0) {
            intake->spill_error = errno;
            return;
        }
        body_attach_file(body, body_file_adopt(intake->cache->files, intake->id, fd));
        intake->has_file = true;
    }
    if (!body_spill(body, intake->spill_goal))
        intake->spill_error = errno;
}

static void finish_spill(struct job *job)
{
    struct intake *intake = CONTAINER_OF(job, struct intake, spill);
    intake->spilling = false;
    if (intake->spill_error) {
        log_recurring("cannot write a body in %s, so it is not cached: %s",
                      intake->cache->folder.path, strerror(intake->spill_error));
        intake->cache->write_failures++;
        give_up(intake);
    }
    proceed(intake);
}

struct intake *intake_start(struct cache *cache, struct object *object, const struct object *parent,
                            const atomic_bool *doomed, const char **refusal)
{
    if (store_is_behind(cache->store)) {
        *refusal = "the disk is not keeping up";
        return NULL;
    }
    struct intake *intake = memory_allocate(sizeof *intake);
    *intake = (struct intake){
        .cache = cache,
        .object = object_retain(object),
        .parent = parent,
        .doomed = doomed,
        .id = store_new_id(cache->store),
        .checksum = XXH3_createState(),
        .spill = {.run = run_spill, .done = finish_spill},
    };
    if (XXH3_64bits_reset(intake->checksum) != XXH_OK ||
        !reserve(intake, object->size == BODY_UNKNOWN_SIZE ? 0 : object->size)) {
        *refusal = "the cache has no room for it";
        destroy(intake);
        return NULL;
    }
    return intake;
}

bool intake_append(struct intake *intake, struct span bytes)
{
    intake->length += (int64_t)bytes.length;
    if (!intake->given_up && !reserve(intake, intake->length))
        give_up(intake);
    if (!intake->given_up)
        XXH3_64bits_update(intake->checksum, bytes.data, bytes.length);
    body_append(intake->object->body, bytes);
    bool storing = !intake->given_up;
    proceed(intake);
    return storing;
}

void intake_give_up(struct intake *intake)
{
    give_up(intake);
    proceed(intake);
}

void intake_finish(struct intake *intake, void (*done)(void *context), void *context)
{
    intake->ended = true;
    intake->done = done;
    intake->context = context;
    proceed(intake);
}

void intake_abort(struct intake *intake)
{
    intake->ended = intake->given_up = true;
    proceed(intake);
}
