/*
 * The cache: an index of every stored object, two partitions over its disks, and a memory tier.
 * Any thread may call it, and nothing blocks unless it says so. writer.h is how objects get in.
 */
#pragma once

#include "common/policy/policy.h"
#include "surrogated/cache/holdings.h"
#include "surrogated/cache/object.h"

struct cache;

/* What the policy rp-cost asks about a stored or an offered object. */
struct cache_question {
    uint64_t hash;         /* by which peers would list it */
    uint64_t popular_hash; /* by which the fleet's popularity would */
    int64_t size;          /* of its body */
    bool is_wanted_by_peers;
    bool is_replaceable; /* by a peer's copy */
};

enum {
    CACHE_MAX_DISKS = 64
};

struct cache_folder {
    char *path;
    int64_t capacity;
};

struct cache_options {
    const struct cache_folder *folders; /* one for each disk */
    size_t folder_count;
    _Atomic int64_t capacity; /* their sum. The cache's own copy is what they have room for */
    int64_t disk_timeout;     /* after which one of several disks counts as stalled */
    int64_t disk_grace;       /* and after which it is taken out, if that is later */

    /* Where the owner keeps its own files. With NULL, in the first of the folders that works. */
    const char *state_folder;

    /* Blocks. On any thread, before a folder is claimed. False if it must be left as it is. */
    bool (*check_folder)(const char *path, struct error *error);

    /*
     * During cache_open, before any object is removed. The owner's files belong in `folder`. If
     * they were in a cache folder in the last run, that is `earlier`, which may be the same.
     */
    bool (*settle_state)(void *context, const char *earlier, const char *folder,
                         struct error *error);
    void *state_context;

    int64_t memory;
    double static_share;
    struct policy_options policy; /* without its appraiser */

    /* For rp-cost. It is called with the space lock held, from any thread, but never for a hit. */
    struct appraisal (*appraise)(void *context, const struct cache_question *question);
    void *appraise_context;

    size_t open_files; /* how many descriptors the memory tier may keep */
    size_t loop_count;
};

/* Blocks. Nothing is evicted yet, so that cache_set_static can come before cache_trim. */
struct cache *cache_open(const struct cache_options *options, struct error *error);
void cache_trim(struct cache *cache);

void cache_resize_memory(struct cache *cache, int64_t memory);

/* From now on a disk that stalls is taken out, so that nothing waits long for it. */
void cache_begin_stop(struct cache *cache);

/*
 * Once the loops have stopped. Blocks until all is written. False if threads are left in a disk
 * that hangs. The cache is then not freed, and nor may be what its bodies and its options refer to.
 */
bool cache_close(struct cache *cache);

const char *cache_state_folder(const struct cache *cache);

/* Whether that is on one of several disks, which is out of use. */
bool cache_has_lost_state_folder(const struct cache *cache);

/* As it was given, or what the disks in use have room for if that is less. */
int64_t cache_capacity(const struct cache *cache);

/* The largest disk's part of that. No object that is stored whole can be larger. */
int64_t cache_largest_disk(const struct cache *cache);

/* Counts the times that a disk has come, gone, slowed down or caught up. */
unsigned cache_disk_changes(const struct cache *cache);

/* It keeps changing while a disk is stalled. */
unsigned cache_stalls_seen(const struct cache *cache);

/* What is taken of that by files that are removed, but that someone still reads. */
int64_t cache_lingering(const struct cache *cache);

/* Whether its policy is rp-cost. */
bool cache_goes_by_cost(const struct cache *cache);

/* Threads for the calls here that block. No disk that is out of use holds them up. */
struct pool *cache_pool(struct cache *cache);

/* ---- Looking up ---- */

enum cache_verdict {
    CACHE_FOUND, /* fresh or not */
    CACHE_ABSENT,
    CACHE_OTHER_VARIANTS,
    CACHE_LOADING, /* look up again when woken */
};

/* Zeroed at first. It must not move while it is loading. */
struct cache_lookup {
    struct object *object;
    bool is_static;
    unsigned codings;      /* those that select the object: the request's own, or none */
    uint64_t variant_hash; /* of the object, or else what Vary makes of the request, if known */
    unsigned stamp;        /* for cache_changed_since */

    struct load *load;
    struct waiter waiter;
};

enum cache_verdict cache_look_up(struct cache *cache, struct cache_lookup *lookup,
                                 const struct key *key, const struct request *request,
                                 struct task *wake);

/* Lets go of the object, and stops waiting for it. */
void cache_lookup_clear(struct cache_lookup *lookup);

/* Appends the request fields that tell the key's stored variants apart, with commas between. */
void cache_list_varying(struct cache *cache, uint64_t hash, struct buffer *names);

/* False if nothing has been stored under the key since that look-up. True may be a false alarm. */
bool cache_changed_since(struct cache *cache, uint64_t hash, unsigned stamp);

/* ---- Telling the policy of requests ---- */

/* From a loop, which gathers them in a batch of its own. */
void cache_count_request(struct cache *cache, uint64_t hash, uint64_t variant_hash);

/* Hands over every loop's batch. Call it before a fill, so that the eviction knows them all. */
void cache_flush_requests(struct cache *cache);

/* ---- Changing ---- */

/*
 * Gives the body of `stale` the head of `object`, unless by then `doomed` is set or a purge covers
 * either. False if it was not renewed.
 */
bool cache_renew(struct cache *cache, struct object *object, const struct object *stale,
                 const atomic_bool *doomed);

/* Removes one stored object, if it is still there; or all the variants of a key. */
void cache_discard(struct cache *cache, const struct object *object);
void cache_invalidate(struct cache *cache, uint64_t hash);

/*
 * Appends the hashes of the stored keys that stand for a URL (url.h), on one host or with NULL on
 * all. It looks at no more than `most` entries.
 */
void cache_list_keys(struct cache *cache, uint64_t url, const uint32_t *host, size_t most,
                     struct buffer *hashes);

/* ---- The static partition ---- */

struct cache_pin {
    uint64_t hash;
    uint64_t plan_id; /* the variant_id of the push's plan */
};

/*
 * Names the keys of the static partition, and takes over the array. Objects that are held change
 * partition at once, and others when they arrive. One thread at a time may call it.
 */
void cache_set_static(struct cache *cache, struct cache_pin *pins, size_t count);

/* Changes how much of the capacity is kept free for the manifest's file, if it lies there. */
void cache_set_aside(struct cache *cache, int64_t change);

bool cache_has_pin(struct cache *cache, uint64_t hash);

struct cache_holding {
    bool held;     /* in any variant */
    bool pushable; /* in the variant that a push of that plan fetches, which the rest describes */
    bool is_static;
    bool is_complete; /* no slice is missing */
    int64_t id;
    int64_t size;
    int64_t fresh_until;
};

struct cache_holding cache_inspect(struct cache *cache, uint64_t hash, uint64_t plan_id);

/* Blocks until these keys' objects, and all removals so far, would outlast a power cut. Those of
 * the objects whose disk does not answer are removed. */
bool cache_sync(struct cache *cache, const uint64_t *hashes, size_t count);

/* ---- Reporting ---- */

struct partition_usage {
    int64_t bytes; /* of bodies */
    int64_t objects;
};

struct cache_usage {
    int64_t capacity;        /* as it was given, of the disks in use */
    int64_t usable_capacity; /* cache_capacity */
    int64_t static_capacity;
    struct partition_usage in_static;
    struct partition_usage in_dynamic;
    int64_t disk_bytes; /* all that counts toward the capacity */
    int64_t memory_bytes;
    int64_t evictions; /* these two since the start */
    int64_t write_failures;
};

struct cache_usage cache_usage(struct cache *cache);

struct disk_usage {
    const char *path;
    bool is_in_use;
    bool is_slow;
    bool is_stalled;
    struct error trouble; /* why it is stalled, or not in use */
    int64_t capacity;     /* as it was given */
    int64_t usable_capacity;
    int64_t bytes;
    int64_t objects;
    int64_t failures; /* how often it was taken out of use */
};

size_t cache_disk_count(const struct cache *cache);
struct disk_usage cache_disk_usage(struct cache *cache, size_t number);

struct holdings *cache_holdings(struct cache *cache);

/*
 * Appends a struct holding_change for each key that is held. The changes from the returned cursor
 * on make the list exact. It takes as long as the cache is large.
 */
struct holdings_cursor cache_snapshot(struct cache *cache, struct buffer *snapshot);

/* Takes expired keys off the holdings. Call it every second. A large cache takes several calls. */
void cache_unlist_expired(struct cache *cache);
