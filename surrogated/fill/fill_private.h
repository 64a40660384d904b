/* What the files of the fill share. */
#pragma once

#include <pthread.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/base/tag.h"
#include "common/base/units.h"
#include "common/plan/redirect_hop.h"
#include "surrogated/cache/parts.h"
#include "surrogated/cache/purging.h"
#include "surrogated/fill/fill.h"
#include "surrogated/fill/source_plan.h"

/* No more of a body than this is fetched for a HEAD, or without a length once nobody reads it. */
#define LARGEST_UNREAD MIB

enum {
    REGISTRY_SHARDS = 64,
    HINTS_A_SHARD = 256,
    MAX_INTERIMS = 8
};

/* What earlier replies taught about a key. Each is heeded for a few seconds. */
enum hint {
    HINT_ALONE,    /* its replies cannot be shared, so waiting for one is time lost */
    HINT_VERBATIM, /* they are not stored, so the origin should see ranges and conditions */
    HINT_WHOLE,    /* it cannot be had by slices */
    HINT_LARGE,    /* too large to be fetched for a HEAD */
    HINT_HOLDERS_LACK_SLICES,
    HINT_ORIGIN_ONLY, /* it was changed or purged here, so the peers' copies are old; this lasts */
    HINT_COUNT
};

/* A colliding key overwrites it, which costs little. */
struct hints {
    uint64_t hash;
    int64_t until[HINT_COUNT];
    const char *refusal; /* why its last reply was not stored, for whoever asks */
    int64_t refused_at;
    struct backoff backoff;
};

struct registry_shard {
    pthread_mutex_t lock;
    struct table fills;
    struct hints hints[HINTS_A_SHARD];
};

struct fills {
    struct fills_options options;
    struct transfers_options upstream;
    struct pool *compressors;
    atomic_int compressions; /* that are queued or running */
    struct registry_shard shards[REGISTRY_SHARDS];
    struct fills_of_loop {
        struct transfers *transfers;
        struct list running;
        struct list standbys;
    } loops[];
};

/* Of a body that is being stored. It leaves ENDING_OPEN once. */
enum fill_ending {
    ENDING_REACHED, /* or sure to come, since the body has a length */
    ENDING_OPEN,
    ENDING_NOT_IN_SIGHT,
};

/* fill.c has the diagram. */
enum fill_state {
    FILL_NEW,
    FILL_PAUSING,     /* between two tries of a URL that fails, or before a reply of our own */
    FILL_QUEUED,      /* behind the site's max_connections */
    FILL_FETCHING,    /* an attempt is under way */
    FILL_COMPRESSING, /* on a thread of the pool */
    FILL_STORING,     /* the body is complete, and its last bytes are being written */
    FILL_FINISHED,    /* only handles keep it */
};

/* One request to one source. Each begins afresh. */
struct attempt {
    struct source_step source;
    struct transfer *transfer; /* NULL before it is sent, and once it has ended */
    int64_t requested;         /* wall time */
    bool is_discarded;         /* its reply is of no use, so the next source is asked */
    bool is_counted_as_failed;
    bool is_counted_as_busy;
    bool is_set_aside; /* its reply is a redirect that is followed, or `own_status` replaces it */
    int own_status;
    int64_t transferred; /* of the fill's body, including what a failed peer had given */
    int64_t unwanted;    /* bytes that it has yet to give before the range */
};

/* Of an attempt that the origin has redirected. */
struct following {
    struct redirect_hop hop;
    struct buffer inherited; /* lines of the origin's redirect, which the result gets */
    bool is_personal;        /* the redirect was for one user */
};

/* What an origin's reply must match, to take over inside a body that a peer began. */
struct takeover {
    uint64_t version_signature;
    uint64_t extent_signature;
    XXH3_state_t *sum;     /* of the peer's bytes, and then of the origin's first as many */
    uint64_t expected_sum; /* the peer's, once it has failed */
};

#define FILL_TAG TAG('f', 'i', 'l', 'l')

struct fill {
    /* These never change once it has begun, so any loop may read them. */
    type_tag tag;
    struct references references;
    struct fills *fills;
    enum fill_kind kind;
    struct request *request;
    char request_id[REQUEST_ID_LONGEST + 1];
    struct key key;
    unsigned codings;
    uint64_t variant_hash;
    struct body *body;
    bool verbatim;           /* the origin gets the client's own method, range and conditions */
    bool is_refresh;         /* in the background */
    bool is_retry;           /* of a URL that fails */
    int64_t mark;            /* the last purge's, when it began */
    struct source_plan plan; /* other loops read only its `has_shield` */

    /* Under the lock of the registry's shard. */
    struct table_link link;
    bool open; /* to more handles */

    atomic_bool is_body_wanted; /* by a request other than a HEAD */
    atomic_bool doomed;      /* the object changed while it was on its way, so it is not stored */
    atomic_bool has_sent_id; /* to an origin or a shield */
    atomic_bool has_outcome;
    struct fill_outcome outcome;
    bool may_be_segment; /* set with the outcome */
    _Atomic enum fill_ending ending;

    /* The rest is for its own loop alone. Only the state and the interims outlast its finish. */
    enum fill_state state;
    struct response *interims[MAX_INTERIMS];
    size_t interim_count;
    struct list_link running;
    bool is_registered;
    unsigned hints; /* as bits */
    struct task wake;
    struct budget_account *payer; /* the leader's */
    int64_t paid;
    struct site_view *view;
    const struct served_site *site;
    const struct rule *rule;

    /* What is asked for. */
    struct object *stale;      /* FILL_OBJECT: the copy to revalidate, or NULL */
    bool may_slice;            /* FILL_OBJECT */
    struct body_reader upload; /* FILL_PASS */
    struct object *parent;     /* these three are as in the order, for a part */
    int64_t number;
    bool relays_only;
    struct range range; /* its end is 0 for the whole, and may lie beyond the object's */

    /* Asking. */
    struct attempt attempt;
    struct following *following; /* or NULL */
    struct buffer set_aside;     /* the body of such a reply */
    struct takeover takeover;
    struct origin_permit permit;
    int64_t pause_end;         /* steady; 0 if it need not pause */
    struct event *timer;       /* while it is pausing or queued */
    enum failure_kind failure; /* of the source whose reply counts; else 0 */

    /* The body. */
    struct cache_writer *writer;
    struct event *shed_timer; /* once a body that others may share has been full */
    struct event *watch;      /* over a body without a length */
    int64_t watched_since;
    bool takes_start_only; /* of a longer one */
    int64_t received;
};

static inline struct registry_shard *registry_shard_of(struct fills *fills, uint64_t hash)
{
    return &fills->shards[(hash >> 56) % REGISTRY_SHARDS];
}

static inline struct fill *fill_of(void *pointer)
{
    return TAGGED(struct fill, pointer, FILL_TAG);
}

static inline bool fill_has_hint(const struct fill *fill, enum hint hint)
{
    return fill->hints >> hint & 1;
}

static inline bool fill_is_asking_peer(const struct fill *fill)
{
    return fill->attempt.source.kind != FROM_ORIGIN;
}

static inline bool fill_is_asking_shield(const struct fill *fill)
{
    return fill->attempt.source.kind == FROM_SHIELD;
}

static inline const struct origin *fill_origin(const struct fill *fill)
{
    return &fill->request->plan.pool->origins.items[fill->attempt.source.origin];
}

static inline struct origin_state *fill_origin_state(const struct fill *fill)
{
    return served_site_balancer(fill->site, fill->request->plan.pool)
        ->states[fill->attempt.source.origin];
}

/* The key of the object that the source is asked for. */
static inline const struct key *fill_object_key(const struct fill *fill)
{
    return fill->parent ? &fill->parent->key : &fill->key;
}

/* ---- fill.c: its life ---- */

struct fill *fill_create(const struct request_context *context, const struct fill_order *order);
void fill_begin(struct fill *fill);
void fill_release(struct fill *fill);

/* Publishes the outcome, once it is filled in. */
void fill_announce(struct fill *fill);

/* Charges the fill itself to its client's budget, with a connection of that kind. */
void fill_pay(struct fill *fill, bool has_tls);

/* As body_room. */
size_t fill_room(struct fill *fill);
void fill_append(struct fill *fill, struct span bytes);

/* Its readers go on, and it ends with the last of them. */
void fill_stop_storing(struct fill *fill);

/* One of these two ends it. `status` is for a fill that has no outcome yet. */
void fill_complete(struct fill *fill);
void fill_fail(struct fill *fill, int status);

/* ---- fetch.c: getting the reply from one source after another ---- */

/* The part of the planning that other requests may see, so it comes before they can join. */
void fetch_prepare(struct fill *fill, bool is_shared);
void fetch_begin(struct fill *fill);

/* When the fill's task has run. */
void fetch_resume(struct fill *fill);

/* Breaks off a fill that still waits for its source. */
void fetch_abort(struct fill *fill);

/* ---- response.c: what becomes of a reply ---- */

/* Makes the outcome and announces it. False if the reply's body is not wanted. */
bool fill_take_reply(struct fill *fill, const struct response *response);

/* A copy of a 1xx as the client is to get it, for free(); NULL if that is too large. */
struct response *fill_copy_interim(const struct fill *fill, const struct response *response);

/* Whether the reply is just the slice that the fill wants. */
bool fill_is_the_slice(const struct fill *fill, const struct response *response);

/* Makes the outcome of a part, and announces it. */
void fill_take_part(struct fill *fill, int64_t size);

/* ---- bucket.c: requests to a pool with `s3` ---- */

/* The status that we give without asking the bucket, or in place of its reply. 0 if none. */
int bucket_refusal(const struct fill *fill);
int bucket_replacement(const struct fill *fill, const struct response *response);

/* `page` is the body of a reply that was replaced, and ends with a NUL. */
void bucket_log_refusal(const struct fill *fill, struct span page);

/* Ends the fill with the attempt's own_status. */
void bucket_answer(struct fill *fill);

/* ---- following.c ---- */

/* Whether the reply is a redirect to follow. The fill's `following` then says where. */
bool following_takes(struct fill *fill, const struct response *response);
void following_end(struct fill *fill);

/* ---- pool_reply.c ---- */

struct pool_reply {
    struct response head;
    struct buffer lines;
};

/* An origin's head as the site gives it. That lasts as long as both `reply` and `response`. */
const struct response *pool_reply_make(struct pool_reply *reply, const struct fill *fill,
                                       const struct response *response);
void pool_reply_free(struct pool_reply *reply);

/* ---- compress.c ---- */

bool compress_is_behind(const struct fills *fills);
void compress_begin(struct fill *fill);

/* ---- endless.c ---- */

bool endless_by_type(const struct response *head);

/* Before the outcome is announced; after bytes are appended; and when the fill ends. */
void endless_watch(struct fill *fill);
void endless_note_growth(struct fill *fill);
void endless_unwatch(struct fill *fill, bool is_complete);

/* From any loop, once it has its outcome: whether a latecomer must see its end first. */
bool endless_makes_wait(const struct fill *fill);

/* ---- registry.c ---- */

/* Lists a fill that no handle may join, so that an invalidation finds it. */
void registry_add_closed(struct fill *fill);

/* Lets no more handles join, or also takes the fill off the registry. */
void registry_close(struct fill *fill);
void registry_remove(struct fill *fill, bool has_succeeded);

/* ---- hints.c ---- */

/* Before its outcome is announced: how that bears on the URL's failures. It adds to the outcome. */
void hints_note_outcome(struct fill *fill);

/* After that, if its body breaks off. */
void hints_note_cut(struct fill *fill);

void hints_set(struct fills *fills, uint64_t hash, enum hint hint, bool holds);
unsigned hints_read(struct fills *fills, uint64_t hash);

/* Why the key's last reply was not stored, or NULL. */
const char *hints_refusal(struct fills *fills, uint64_t hash, int64_t *age);

/* With the shard's lock held. The backoff is NULL if the key has not failed. */
unsigned hints_read_locked(struct registry_shard *shard, uint64_t hash);
void hints_set_locked(struct registry_shard *shard, uint64_t hash, enum hint hint, bool holds);
struct backoff *hints_backoff_locked(struct registry_shard *shard, uint64_t hash);

struct backoff_request hints_describe_request(const struct request *request, unsigned hints);

/* ---- forward.c: the request that goes out ---- */

/* Decides, from the hints, whether a FILL_OBJECT asks for the whole, a slice or verbatim. */
void forward_prepare(struct fill *fill);

/* To the source of the present attempt. */
struct transfer *forward_to_origin(struct fill *fill, const struct transfer_handler *handler);
struct transfer *forward_to_peer(struct fill *fill, const struct transfer_handler *handler);

/* What the origin would be asked for without a plan: the key's target, or the client's. */
struct span forward_target(const struct fill *fill);

/* Whether the origin is asked with the client's own method, range and conditions. */
bool forward_is_verbatim(const struct fill *fill);

int64_t forward_origin_timeout(const struct fill *fill);

/* ---- pool_request.c ---- */

/* `target` is room for the order's new one. */
void pool_request_adapt(struct transfer_order *order, const struct fill *fill,
                        struct buffer *target);

/* Appends what the origin of the present attempt is asked for. */
void pool_request_write_target(const struct fill *fill, struct buffer *out);

/* ---- invalidation.c ---- */

/* After a request that may have changed something. `response` is NULL if none came. */
void invalidation_apply(const struct fill *fill, const struct response *response);

/* Whether the reply's Content-Location is the request's own target. */
bool invalidation_names_itself(const struct fill *fill, const struct response *response);

/* ---- standby.c, for the calling loop ---- */

/* The peer is in use from now on. Has a connection made, unless one is idle or on its way. */
void standby_note_fetch(struct fills *fills, const struct peer_contact *peer);
void standby_cancel_all(struct fills *fills);
