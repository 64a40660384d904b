/*
 * A fill gets one reply from a peer or an origin, and stores it if it may. It belongs to the cache:
 * it runs on the loop that started it whether or not that client stays, and requests on any loop
 * read from it through handles.
 */
#pragma once

#include "common/protocol/source.h"
#include "surrogated/cache/cache.h"
#include "surrogated/fill/backoff.h"
#include "surrogated/http/origin_trace.h"
#include "surrogated/peers/consistency.h"
#include "surrogated/peers/content_map.h"
#include "surrogated/runtime/config.h"
#include "surrogated/sites/sites.h"
#include "surrogated/upstream/transfer.h"

/* How a surrogate's member of CDN-Loop (RFC 8586) begins. Its boot id follows. */
#define FILL_LOOP_PREFIX "surrogated-"

struct fills;

struct fills_options {
    struct cache *cache;
    struct content_map *map;
    struct keyring *keyring;
    struct resolver *resolver;
    const struct consistency *consistency;
    struct site_counters *site_counters;
    const struct runtime_config *configs;
    const char *name;
    const char *loop_mark; /* this surrogate's member of CDN-Loop */
    const char *origin_ca;
    size_t loop_count;
};

struct fills *fills_create(const struct fills_options *options);
void fills_free(struct fills *fills);

/* On each loop before it makes fills, and after its last handle is closed. */
void fills_enter(struct fills *fills);
void fills_leave(struct fills *fills);

/* Every second or so: keeps the calling loop connected to the peers that it follows or uses. */
void fills_stand_by(struct fills *fills);

/* Breaks off the calling loop's fills that nobody reads, if their clients' budgets are over. */
void fills_shed(struct fills *fills);

/* The calling loop's. */
struct transfers *fills_transfers(struct fills *fills);

/*
 * Removes all that is stored under the key. The fills on their way do not store it again, and the
 * next one does not take it from a peer.
 */
void fills_invalidate(struct fills *fills, uint64_t hash);

/* The same, and also for the other spellings and ports that its URL is stored under. */
void fills_invalidate_url(struct fills *fills, const struct key *key, bool on_all_hosts);

/* Whether the last reply for the key is remembered, and was not stored. */
bool fills_have_refused(struct fills *fills, uint64_t hash);

/* A request, and where it stands. Whoever fills this in keeps it all alive. */
struct request_context {
    struct fills *fills;
    struct site_view *view;
    const struct served_site *site;
    const struct rule *rule; /* of the request's plan */
    struct request *request;
    struct span request_id; /* empty for the surrogate's own */
    struct task *wake;
    struct budget_account *payer; /* NULL for the surrogate's own */
    bool is_explained;            /* it is only asked what would become of it */
};

enum fill_kind {
    FILL_OBJECT,      /* fetch an object, or revalidate its stale copy */
    FILL_PASS,        /* send the request on as it is, past the cache */
    FILL_SLICE,       /* fetch one slice of a stored object */
    FILL_COMPRESSION, /* make a compressed form of a stored object; it asks no server */
    FILL_TRIAL,       /* judge the head of the origin's reply for `explain`; it stores nothing */
};

enum fill_sharing {
    FILL_SHARED,     /* wait for a fill of the same object, if there is one */
    FILL_ALONE,      /* share only a reply that has arrived and suits */
    FILL_BACKGROUND, /* any fill of the same object will do */
    FILL_OWN,        /* share nothing */
};

/* The fill copies or retains what it needs. */
struct fill_order {
    enum fill_kind kind;
    enum fill_sharing sharing;
    const struct key *key;
    const struct cache_lookup *lookup; /* what the cache said; not for a pass or a trial */
    bool insists;                      /* never FILL_LOOK_AGAIN */
    bool may_queue;                    /* behind one request at a time, while the URL fails */
    unsigned tolerated; /* the kinds of failure under which the caller has a stale copy to serve */

    bool wants_whole; /* FILL_OBJECT: not by slices */

    struct body *upload; /* FILL_PASS: the request's body, if it has one */

    /* FILL_SLICE and FILL_COMPRESSION. */
    struct object *parent;
    int64_t number;   /* of the part, as in parts.h */
    bool relays_only; /* do not store it */
};

/* What to try after a reply that was of no use. */
enum fill_retry {
    RETRY_NOT,
    RETRY_LOOK_UP,
    RETRY_WHOLE,
    RETRY_PASS
};

struct fill_outcome {
    struct object *object; /* NULL if no reply came, or none of use */
    int status;            /* as the source gave it; without a reply, 502 or 504 */
    enum fill_retry retry;
    const char *not_stored;      /* the reason, or NULL if it is stored or being stored */
    int64_t delay;               /* the part of its age that passed while it was waited for */
    bool invites_waiting;        /* a request that it does not suit should wait for the next fill */
    enum backoff_level backoff;  /* after this failure, if it is one */
    uint64_t failing_sender;     /* unless it is 0, the URL fails for that sender alone */
    bool is_public_error;        /* its page may be shown to all who share the failure */
    bool has_age;                /* the source was a cache itself */
    bool verbatim;               /* the origin saw the request's own range and conditions */
    bool ignored_range;          /* it sent the whole, though a range was asked for */
    bool is_same_version;        /* and that whole is what the slice was to be a part of */
    struct buffer leader_fields; /* lines for the leader's reply alone */
    enum source source;          /* SOURCE_PEER or SOURCE_ORIGIN */
    char peer[FLEET_MAX_NAME + 1];
    struct origin_trace trace;
};

/* Zeroed when closed. An open one must not move. */
struct fill_handle {
    struct fill *fill;
    struct body_reader reader; /* at the start of the fill's body */
    bool is_leader;            /* the fill was made for this request */
    bool has_awaited_head;
    bool awaits_end; /* of a body that may have none, and sees no outcome until then */
    size_t interims_taken;
};

enum fill_opening {
    FILL_OPENED,
    FILL_LOOK_AGAIN, /* the cache may have got the object since the look-up */
    FILL_DECLINED,   /* to compress: there is too much to do, or no room for the result */
    FILL_PAUSED,     /* the URL fails in a way that is tolerated, and it is not this one's turn */
};

/* Joins a fill or starts one. The caller is woken when there is an outcome. */
enum fill_opening fill_handle_open(struct fill_handle *handle,
                                   const struct request_context *context,
                                   const struct fill_order *order);

/* NULL until the reply's head has come or the fill has failed. */
const struct fill_outcome *fill_handle_outcome(const struct fill_handle *handle);

/* For a handle that is given up: its outcome's trace, or as much of that as is known so far. */
struct origin_trace fill_handle_trace(const struct fill_handle *handle);

/* The next 1xx that the origin sent for the leader, or NULL. It lasts as long as the handle. */
const struct response *fill_handle_interim(struct fill_handle *handle);

/* Into a closed one. */
void fill_handle_move(struct fill_handle *to, struct fill_handle *from);

void fill_handle_close(struct fill_handle *handle);

/* Where a FILL_OBJECT would go, and what became of the last one. */
struct fill_forecast {
    enum source source; /* SOURCE_PEER or SOURCE_ORIGIN */
    char peer[FLEET_MAX_NAME + 1];
    const char *not_stored; /* NULL if it was stored, or is forgotten */
    int64_t not_stored_age;
};

struct fill_forecast fills_forecast(const struct request_context *context, const struct key *key,
                                    const struct cache_lookup *lookup);

/* Whether a request other than the leader's may be given this reply. */
bool fill_outcome_suits(const struct fill_outcome *outcome, const struct request *request,
                        unsigned codings);

/* The same for the handle's outcome. If the request waited for it, the wait does not age it. */
bool fill_handle_suits(const struct fill_handle *handle, const struct request *request,
                       unsigned codings);

/* Whether the outcome is a failure that this request would meet as well. */
bool fill_outcome_fails(const struct fill_outcome *outcome, const struct request *request);
