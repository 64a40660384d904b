/*
 * One of the cache's disks, and what the files that deal with disks share.
 *
 *   opening ──► in use ──► leaving ──► out ──► (emptied) ──► in use
 *
 * A lone disk is in use from start to stop, whatever it does. Of several, the watch takes out one
 * that hangs, and each has a keeper, which probes it and brings it back.
 *
 * One that hangs is first only stalled. It is still in use, so the index keeps its entries and its
 * store queues their removals. But no client waits for it, and the ledger drops it until its keeper
 * has flushed those removals.
 */
#pragma once

#include <pthread.h>

#include "surrogated/cache/cache.h"
#include "surrogated/cache/ledger.h"
#include "surrogated/cache/scores.h"
#include "surrogated/cache/store.h"

enum disk_state {
    DISK_OPENING, /* at the start: the index takes its rows */
    DISK_IN_USE,
    DISK_CLOSING, /* at the stop */
    DISK_LEAVING, /* nothing waits for it any more, but the index still has entries of it */
    DISK_OUT
};

struct disk {
    struct cache *cache;
    char *path; /* its own, since a thread that hangs outlasts the settings */
    uint8_t number;
    int64_t given_capacity;
    struct errands *errands;
    struct body_files *files;

    /*
     * Errands may use these two, and so may a holder of the space lock while the disk is in use.
     * Once it is out and its errands have returned, they are its keeper's.
     */
    struct folder folder; /* its `path` is NULL unless it is claimed */
    struct store *store;
    struct scores old_scores; /* while its index is read */
    bool was_found;           /* its folder has been there in this run */

    /* These change under the space lock. */
    _Atomic enum disk_state state;
    atomic_bool is_slow; /* it is then asked for no object, and gets no new one */
    atomic_bool is_stalled;
    atomic_bool is_behind; /* from a stall until the ledger has it again. It is slow meanwhile */
    atomic_uint life;      /* counts how often it was put to use, or has stalled */

    /* Under the space lock. */
    struct error trouble; /* why it is out */
    int64_t room;         /* the given capacity, or what the disk has room for */
    int64_t capacity;     /* follows `room`, in steps if that shrinks */
    int64_t footprints;
    int64_t static_footprints;
    int64_t reserved; /* for bodies that are on their way */
    int64_t objects;
    int64_t failures;

    pthread_t keeper;
    struct pulse writing; /* the store's thread */
    struct pulse keeping;
    _Atomic int64_t probe_time;   /* how long the last one took */
    _Atomic int64_t tried_ledger; /* the last version that it tried to save, */
    _Atomic int64_t saved_ledger; /* and that it did */
    atomic_bool is_closed;        /* its keeper has ended */
    atomic_bool is_saving_scores;
};

static inline bool disk_is_in_use(const struct disk *disk)
{
    return disk->state == DISK_IN_USE;
}

static inline bool disk_was_taken_out(const struct disk *disk)
{
    return disk->state >= DISK_LEAVING;
}

static inline bool disk_is_ready(const struct disk *disk)
{
    return disk_is_in_use(disk) && !disk->is_slow;
}

/* ---- disk.c ---- */

void disk_init(struct disk *disk, struct cache *cache, const struct cache_folder *folder);

/* Once it is closed. */
void disk_free(struct disk *disk);

/* These block. The first is for a claimed folder, and the last releases that. */
enum database_result disk_open_store(struct disk *disk, bool is_emptied, struct error *error);
void disk_save_ledger(struct disk *disk);
void disk_close(struct disk *disk);

/* The rest takes the space lock itself. `id` is as for ledger_enrol. */
void disk_put_to_use(struct disk *disk, enum disk_state from, int64_t id);

/* Whoever waits for it is let go. Does nothing to a disk that has been taken out already. */
void disk_take_out(struct disk *disk, const char *trouble);

/* Removes the entries of one that is leaving. It takes as long as the cache is large. */
void disk_finish_leaving(struct disk *disk);

/* These three are the watch's. */
void disk_set_slow(struct disk *disk, bool is_slow);
void disk_stall(struct disk *disk, const char *trouble);
void disk_end_stall(struct disk *disk);

/* Blocks. Gives the ledger a disk back whose stall has ended. */
void disk_catch_up(struct disk *disk);

/* ---- opening.c ---- */

/* Blocks. Reads the index from all disks that can be used. False if the surrogate cannot start. */
bool opening_run(struct cache *cache, struct error *error);

/* ---- watch.c, for several disks ---- */

void watch_start(struct cache *cache);
void watch_stop(struct cache *cache);

/* ---- keeper.c, for several disks ---- */

void keeper_start(struct disk *disk);

/* Blocks. Probes a disk that is in use, and takes it out if that fails again and again. */
void keeper_examine(struct disk *disk);

/* Once the cache is closing. False if its thread is stuck. */
bool keeper_await_end(struct disk *disk);

/* ---- syncing.c. These block. ---- */

/* Saves the ledger in the state folder, if there is one and it is due. */
bool syncing_save_ledger(struct cache *cache);

/* Until a restart would know which disks are in use now. False if that cannot be saved. */
bool syncing_await_ledger(struct cache *cache);
