/*
 * What is on one disk: the index and the body files. Changes are queued, and one thread applies
 * them in order, as many to a commit as gather in a moment. The store decides nothing; the cache
 * does.
 */
#pragma once

#include "surrogated/cache/database.h"
#include "surrogated/cache/packs.h"
#include "surrogated/runtime/pulse.h"

struct store;

struct store_options {
    const struct folder *folder;
    int64_t capacity;
    struct body_files *files;
    _Atomic int64_t *next_id; /* of all disks. store_open raises it above the ids that it finds */
    struct pulse *pulse;      /* for the store's thread */
    void *context;

    /* During store_open, for each stored object, oldest first. */
    void (*found)(void *context, const struct row *row);

    /* During store_open, if the index proves damaged: all that was found is void. */
    void (*voided)(void *context);

    /* On the store's thread, if it proves so later: all that is held is to be deleted. */
    void (*emptied)(void *context);

    /* On the store's thread, when a put is committed or has failed. */
    void (*written)(void *context, const struct object *object, unsigned stamp, bool succeeded);

    /* On the store's thread, when store_overhead has grown. */
    void (*grown)(void *context);

    /*
     * During store_start, and then on the store's thread: the capacity that the disk has room for.
     * What is on its way to the disk may have been taken off that already.
     */
    void (*measured)(void *context, int64_t room);
};

/* Blocks. A damaged index is replaced by an empty one, and files that it lacks are removed. */
enum database_result store_open(struct store **opened, const struct store_options *options,
                                struct error *error);

/* Blocks. Removes the index of a store that is not open, so that it will open empty. */
bool store_discard(const struct folder *folder, struct error *error);

/* Measures the disk, and starts the store's thread. */
void store_start(struct store *store);

/* Applies the changes that wait, and closes. */
void store_close(struct store *store);

/* For a new object that is put next, from one thread at a time. 0 if it belongs in no pack. */
int64_t store_new_place(struct store *store, int64_t size);

/* The id of the file that holds an object's body, if any does. */
static inline int64_t store_file_id(int64_t id, int64_t place)
{
    return place ? pack_of(place) : id;
}

/* What the object would take of the capacity, with a body of `size` bytes. */
int64_t store_footprint(const struct object *object, int64_t size);

/* What the store takes of the capacity beside the footprints: its log, and half-empty pages. */
int64_t store_overhead(const struct store *store);

/* The bytes of the files that are written, and whose rows are still queued. */
int64_t store_unlisted_bytes(const struct store *store);

/* Whether so much waits for the disk that nothing more should be put. */
bool store_is_behind(const struct store *store);

/* Whether so much waits that what can be put off should be. */
bool store_is_busy(const struct store *store);

/*
 * Queues a complete object. `replaced_footprint` is 0 for a new id, and else that of the object
 * whose head this one renews. A body above BODY_MEMORY_LIMIT is in its file already.
 * `stamp` comes back in `written`, with the object or a copy of its head.
 */
void store_put(struct store *store, const struct row *row, struct object *object,
               int64_t replaced_footprint, unsigned stamp);

/* Queues the removal of a row and its file. Only its id, place, size and footprint count. */
void store_delete(struct store *store, const struct row *row);

/* Blocks. A body in a file of its own is checked against its checksum only if `verify`. */
enum database_result store_load(struct store *store, int64_t id, bool verify,
                                struct object **object);

/* Blocks. The object is only to be looked at: its body may be NULL, and is not checked. */
enum database_result store_load_head(struct store *store, int64_t id, struct object **object);

/* Blocks until all that was put, with the files of these ids, would outlast a power cut. */
bool store_secure(struct store *store, const int64_t *ids, size_t count);
