/* What the files of the fill share. */
#pragma once

#include <pthread.h>
#include <xxhash.h>

#include "common/memory.h"
#include "common/table.h"
#include "surrogated/fill/fill.h"

enum {
    REGISTRY_SHARDS = 64,
    HINTS_A_SHARD = 256
};

/* What earlier replies taught about a key. A colliding key overwrites it, which costs little. */
struct hint {
    uint64_t hash;
    int64_t alone_until; /* its replies cannot be shared, so waiting for one is time lost */
    int64_t
        verbatim_until; /* they are not stored, so the origin should see ranges and conditions */
    bool origin_only;   /* it was changed through us, so the peers' copies are old */
};

struct registry_shard {
    pthread_mutex_t lock;
    struct table fills;
    struct hint hints[HINTS_A_SHARD];
};

struct fills {
    struct fills_options options;
    struct resolver *resolver;
    struct registry_shard shards[REGISTRY_SHARDS];
    struct fills_of_loop {
        struct transfers *transfers;
        struct list running;
    } loops[];
};

struct fill {
    /* These never change once it has begun. */
    struct references references;
    struct fills *fills;
    enum fill_kind kind;
    struct request *request;
    struct key key;
    unsigned codings;
    uint64_t variant_hash;
    struct body *body;
    bool verbatim;
    bool origin_only;

    /* Under the lock of the registry's shard. */
    struct table_link link;
    bool open; /* to more tickets */

    atomic_bool doomed; /* the object changed while it was on its way, so it is not stored */
    atomic_bool has_outcome;
    struct fill_outcome outcome;

    /* The rest is for its own loop alone, while it runs. */
    struct list_link running;
    struct task wake;
    struct site_view *view;
    const struct served_site *site;
    struct object *stale;
    struct body_reader upload;
    struct address_text client;
    struct peer_contact peer; /* the one being asked; its name is empty for an origin */
    size_t origin_index;
    struct transfer *transfer;
    struct intake *intake;
    int64_t requested;   /* wall time */
    int64_t received;    /* bytes of the body */
    int64_t transferred; /* bytes of the present transfer, which after a peer's failure repeat */
    bool discarding;     /* the present transfer's body is of no use */
    XXH3_state_t *from_peer;  /* the sum of what a peer gave */
    uint64_t expected_prefix; /* and what the origin's first `received` bytes must sum to */
};

/* ---- fill.c ---- */

struct fill *fill_create(struct fills *fills, const struct fill_order *order);
void fill_begin(struct fill *fill);
void fill_release(struct fill *fill);

/* Breaks off a fill that is still running. */
void fill_abort(struct fill *fill);

/* ---- registry.c ---- */

/* Lets no more tickets join, or also takes the fill off the registry. */
void registry_close(struct fill *fill);
void registry_remove(struct fill *fill);

/* Remembers what the fill's outcome says of its key. */
void registry_learn(struct fill *fill);

/* Removes what is stored under the key, and keeps the fills on their way from storing it again. */
void registry_invalidate(struct fills *fills, uint64_t hash);

/* ---- forward.c: the request that goes out ---- */

struct transfer *forward_to_origin(struct fill *fill, const struct transfer_handler *handler);
struct transfer *forward_to_peer(struct fill *fill, const struct transfer_handler *handler);

/* Whether the origin is asked with the client's own method, range and conditions. */
bool forward_is_verbatim(const struct fill *fill);

/* ---- invalidation.c ---- */

/* After a request that may have changed something. `response` is NULL if none came. */
void invalidation_apply(const struct fill *fill, const struct response *response);
