/*
 * What the files of the cache share.
 *
 * The space lock guards the sums, the policy, the pins and the memory tier. A shard's lock guards
 * its loads. Tables and entries change only under both, so either is enough to read them, and a
 * hit takes its shard's alone. The space lock comes first.
 */
#pragma once

#include <pthread.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/cache/disk.h"
#include "surrogated/cache/parts.h"
#include "surrogated/cache/purging.h"
#include "surrogated/http/vary.h"

enum {
    SHARD_COUNT = 256,
    BATCH_SIZE = 128
};

/* Whether peers are told of an entry. */
enum listing {
    LISTED,
    LISTED_UNTIL_EXPIRY,
    UNLISTED
};

/* One stored variant. Only its `object` has the key's text, which proves a match. */
struct entry {
    struct table_link link;     /* by the key's hash */
    struct policy_node node;    /* its size is the footprint; pinned means static */
    struct list_link in_memory; /* the space lock's alone */
    struct object *object;      /* NULL while it is only on disk */
    /* As in struct row. */
    int64_t id;
    int64_t place;
    int64_t size;
    int64_t whole_size;
    int64_t fresh_until;
    uint64_t variant_hash;
    uint64_t related_hash;
    uint64_t version;
    uint32_t slices_needed;

    uint32_t part_count;
    unsigned stamp; /* the shard's, when the entry last changed */
    uint8_t kind : 2;
    bool suits_any_coding : 1;
    bool pushable : 1;
    bool is_static : 1;
    bool has_alias : 1;   /* after `vary` */
    bool verified : 1;    /* its body has matched its checksum in this run */
    bool is_unshared : 1; /* as in struct object */
    uint8_t listing : 2;  /* enum listing */
    uint8_t disk : 6;     /* its number */
    bool unwritten; /* the space lock's alone: `object` waits for the store, and is the only copy */
    char vary[];
};

/* With an empty `vary` and malloc's own word, that is 144 bytes. The next size is 160. */
_Static_assert(offsetof(struct entry, vary) < 136, "docs/research/scaling.md counts on this size");

struct shard {
    pthread_mutex_t lock;
    struct table entries;
    struct table aliases; /* the space lock's alone */
    struct list loads;
    atomic_uint stamp;   /* counts what was stored */
    int64_t next_expiry; /* the space lock's alone: no entry expires before it */
};

struct request_batch {
    pthread_mutex_t lock; /* inside the space lock; all but the batch's own loop seldom take it */
    size_t count;
    struct counted_request {
        uint64_t hash;
        uint64_t variant_hash;
        int64_t time;
    } requests[BATCH_SIZE];
};

/* Entries with an object, least recently used first. */
struct memory_tier {
    struct list with_bytes;
    struct list with_files;
    int64_t bytes;
    size_t files;
};

struct cache {
    struct cache_options options;
    int64_t static_capacity; /* under the space lock */
    struct pool *pool;
    struct holdings *holdings;
    struct bans *bans;
    _Atomic int64_t shared_mark;      /* the purges above it may be news to the peers */
    struct request *push_requests[2]; /* stand for every push, in choosing a variant: by scheme */
    struct request_batch *batches;    /* one for each loop */
    struct shard shards[SHARD_COUNT];
    _Atomic int64_t write_failures;

    struct disk *disks;
    size_t disk_count;
    struct disk *home; /* the one with the owner's files, or NULL */
    _Atomic int64_t next_id;
    _Atomic int64_t largest_disk;
    atomic_uint disk_changes;
    atomic_uint stalls_seen;
    struct ledger *ledger;         /* a lone disk may have none */
    _Atomic int64_t saved_ledger;  /* its version in the state folder */
    pthread_mutex_t saving_ledger; /* held while that is written */
    atomic_bool is_open;
    atomic_bool is_stopping; /* its owner is, and will close it */
    atomic_bool is_closing;
    atomic_bool counts_parts; /* it changes under the space lock, once the index is read */
    struct {
        pthread_t thread;
        atomic_bool is_stopping;
        struct job saving;           /* of the ledger */
        _Atomic int64_t next_saving; /* INT64_MAX while that runs */
    } watch;

    pthread_mutex_t space_lock;
    bool is_serving; /* the pins are known, so it may evict */
    struct policy *policy;
    bool goes_by_cost; /* its policy is rp-cost; this never changes */
    struct arrival {
        const struct object *object; /* that room is being made for, or NULL */
        int64_t size;                /* of its body, so far */
    } arrival;
    bool has_unsaved_scores;
    int64_t next_saving;
    struct counted_request *merged; /* room for all the batches */
    size_t expiry_turn;             /* the shard to sweep next */
    int64_t evictions;
    struct sampling {
        size_t shard;
        size_t bucket;
    } sampling;
    size_t sampling_pin;
    int64_t static_charge; /* what the static objects take when complete */
    struct partition_usage in_static;
    struct partition_usage in_dynamic;
    struct cache_pin *pins; /* by their hashes, ascending */
    size_t pin_count;
    struct memory_tier memory;
};

#define cache_each_disk(each, cache)                                                           \
    for (struct disk * (each) = (cache)->disks; (each) < (cache)->disks + (cache)->disk_count; \
         (each)++)

static inline bool cache_has_several_disks(const struct cache *cache)
{
    return cache->disk_count > 1;
}

static inline struct disk *disk_of(const struct cache *cache, const struct entry *entry)
{
    return &cache->disks[entry->disk];
}

/* The table takes the low bits. */
static inline struct shard *shard_of(struct cache *cache, uint64_t hash)
{
    return &cache->shards[hash >> 56];
}

static inline struct entry *entry_of(struct table_link *link)
{
    return link ? CONTAINER_OF(link, struct entry, link) : NULL;
}

/* The variants of a key, which all have the same `vary`. */
static inline struct entry *entry_first(struct cache *cache, uint64_t hash)
{
    return entry_of(table_find(&shard_of(cache, hash)->entries, hash));
}

static inline struct entry *entry_next(const struct entry *entry)
{
    return entry_of(table_find_next(&entry->link));
}

/* ---- entries.c, with the space lock held ---- */

static inline uint64_t entry_plan_id(const struct entry *entry)
{
    return entry->vary[0] ? vary_plan_id(span_of(entry->vary)) : 0;
}

struct entry *entry_find_variant(struct cache *cache, uint64_t hash, uint64_t variant_hash);
struct entry *entry_find_id(struct cache *cache, uint64_t hash, int64_t id);
struct entry *entry_find_parent(struct cache *cache, uint64_t hash, uint64_t version);

/* The size class that peers are told of a key. Its shard's lock is enough. */
uint8_t entry_holding(struct cache *cache, uint64_t hash);

/* `before` is what entry_holding gave before the change. */
void entry_tell_peers(struct cache *cache, uint64_t hash, uint8_t before);

/* `visit` may remove the part. */
typedef void entry_visitor(struct cache *cache, struct entry *part, void *context);
void entry_visit_parts(struct cache *cache, const struct entry *parent, entry_visitor *visit,
                       void *context);

/* Changes the count that a part's parent keeps. */
void entry_count_part(struct cache *cache, const struct entry *part, int change);

/* Adds a stored object that only the disk has. A part is not counted yet. */
void entry_add(struct cache *cache, struct disk *disk, const struct row *row, int32_t standing);

/* Stores a complete object in place of the variant that it supersedes. False for an orphan part. */
bool entry_store(struct cache *cache, struct disk *disk, struct object *object);

/* Gives the entry's body the head of this object, which is of the same variant. */
void entry_renew(struct cache *cache, struct entry *entry, struct object *object);

/* With its parts; or, while parts are not counted yet, alone. */
void entry_remove(struct cache *cache, struct entry *entry);
void entry_remove_alone(struct cache *cache, struct entry *entry);

/* Takes the space lock itself: the store's `written`. */
void entry_written(void *context, const struct object *object, unsigned stamp, bool succeeded);

/* ---- aliases.c, with the space lock held ---- */

/* The bytes to allocate for the row's entry. */
size_t aliases_entry_size(const struct row *row);

/* For a new entry that has its `vary`, and is in no table yet. */
void aliases_add(struct cache *cache, struct entry *entry, const struct row *row);
void aliases_remove(struct cache *cache, struct entry *entry);

/* ---- partitions.c, with the space lock held ---- */

bool partitions_have_pin(const struct cache *cache, uint64_t hash);

/* An entry is counted in one partition from joining to leaving, and keeps its size meanwhile. */
void partitions_join(struct cache *cache, struct entry *entry);
void partitions_leave(struct cache *cache, struct entry *entry);

/* ---- room.c, with the space lock held ---- */

/* All that counts toward a disk's capacity. */
int64_t room_used(const struct disk *disk);

bool room_takes_objects(const struct disk *disk);

/* The disk for `bytes` of a new object, as things stand. NULL if none of several could have it. */
struct disk *room_choose(struct cache *cache, int64_t bytes);

/* Whether evicting all that may be evicted would make room for `bytes` more. */
bool room_could_fit(struct cache *cache, const struct disk *disk, int64_t bytes,
                    enum policy_reach reach);

/* Whether the policy would have others evicted for `bytes` more of a new object of that size. */
bool room_offer(struct cache *cache, const struct disk *disk, uint64_t hash, int64_t size,
                int64_t bytes);

/* These evict until `bytes` more fit. If they never would, they evict nothing and fail. */
bool room_make(struct cache *cache, struct disk *disk, int64_t bytes, enum policy_reach reach);
struct disk *room_make_anywhere(struct cache *cache, int64_t bytes, enum policy_reach reach);

/* Evicts until the disk is within its capacity, or as near as it can be. */
void room_trim(struct cache *cache, struct disk *disk);

/* ---- appraisal.c, with the space lock held ---- */

/* The policy's appraiser, whose context is the cache. */
struct appraisal appraisal_make(void *context, uint64_t hash, const struct policy_node *node,
                                int64_t footprint);

/* These stand around the making of room for an object, whose body has that size so far. */
void appraisal_begin_arrival(struct cache *cache, const struct object *object, int64_t size);
void appraisal_end_arrival(struct cache *cache);

/* ---- expiry.c ---- */

/* With both locks held, for an entry that has a new `fresh_until`. */
void expiry_note(struct shard *shard, struct entry *entry);

/* With the space lock held. A replica is listed even while it is stale. */
void expiry_note_static(struct cache *cache, struct entry *entry);

/* ---- fitting.c ---- */

int64_t fitting_static_capacity(const struct cache *cache, int64_t capacity);

/* With the space lock held, when a disk has come or gone. fitting_follow_disks must follow. */
void fitting_sum_up(struct cache *cache);

/* These take the space lock themselves. The second is the store's `measured`. */
void fitting_follow_disks(struct cache *cache);
void fitting_follow_disk(void *context, int64_t room);

/* ---- purging.c ---- */

/*
 * With the space lock held: whether a new object may be stored. It may not if a purge has covered
 * it on its way, or the `basis` that it is a part or a renewal of.
 */
bool purging_admits(struct cache *cache, struct object *object, const struct object *basis);

/* With no lock held. Takes a stored object over, and returns it, a stale copy of it, or NULL. */
struct object *purging_check(struct cache *cache, struct object *object);

/* ---- access_batch.c ---- */

/* Blocks, and takes the space lock itself. */
void requests_save_scores(struct disk *disk);

/* ---- memory_tier.c, with the space lock held ---- */

/* Sets the entry's object, which may be NULL, and lets go of the one that it had. */
void memory_tier_set(struct cache *cache, struct entry *entry, struct object *object);
void memory_tier_touch(struct cache *cache, struct entry *entry);
void memory_tier_trim(struct cache *cache);
