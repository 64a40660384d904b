/*
 * The controller's view of the fleet. The database holds all that lasts; this holds what the
 * threads share in memory. docs/internals/controller.md gives the threads and the lock order.
 *
 * Throughout the controller, a function that returns JSON gives the caller a new reference, or NULL
 * with the fault set. JSON that it takes has passed the route's schema.
 */
#pragma once

#include <jansson.h>
#include <pthread.h>
#include <stdatomic.h>

#include "common/acme/settings.h"
#include "common/base/list.h"
#include "common/base/table.h"
#include "common/protocol/state_digest.h"
#include "controller/core/fault.h"
#include "controller/core/shared_json.h"
#include "controller/db/db.h"
#include "controller/election/election.h"
#include "controller/state/touches.h"

struct fleet_settings {
    char *state_dir;
    int64_t certificate_lifetime;
    char *algorithm;
    char *objective;
    int64_t placement_interval; /* 0: only on request */
    int64_t demand_half_life;
    double min_gain;
    double origin_weight;
    int64_t bound_time;
    int64_t optimize_time;
    int64_t rtt_wait;
    int64_t lost_after; /* 0: never */
    int64_t max_observed_objects;
    int64_t max_observed_size;
    char *origin_ca; /* NULL: the system's */
    struct acme_settings acme;
};

struct fleet {
    const struct fleet_settings *_Atomic settings; /* each generation outlives the fleet */
    struct db *db;
    struct election *election;           /* NULL on SQLite, where there is only this controller */
    struct tenure tenure;                /* All of this struct lasts for only one. */
    struct authority *_Atomic authority; /* replaced in the writer's turn; each lasts to the end */
    atomic_bool has_stale_files;         /* ca.pem or a token file does not match it */
    char *run;                           /* random, and new at each start or takeover */
    int64_t started;                     /* steady */
    atomic_bool stopping;
    atomic_bool catalogue_grew;
    _Atomic int64_t last_upload;
    _Atomic int64_t in_touch_since; /* steady: with half of the surrogates; 0 while it is not */
    atomic_bool has_loss;           /* for the placer */
    int64_t next_loss_check;        /* these four are the upkeep's own */
    int64_t vouched_time;           /* wall: what is old by this may be dropped; 0 for nothing */
    int64_t clock_agreed; /* steady: when a surrogate's clock last had the controller's time */
    int64_t next_boot_trim;
    pthread_t threads[3]; /* the placer, the prefetcher and the upkeep */
    size_t thread_count;
    struct issuance *issuance; /* of certificates, by ACME */
    struct ledger *ledger;     /* of the costs; it has its own lock */
    struct write_queue *reports;
    struct write_queue *acknowledgements; /* of purges */
    struct site_cache *site_cache;        /* these two are for whoever has the writer's turn */
    int64_t room_for_sites; /* bytes that they can surely grow by, without being summed again */

    /* Taken before a transaction, so that one thread works out the hashes for all. */
    pthread_mutex_t manifest_lock;
    struct manifests *manifests;

    /* Likewise, so that one thread renews the view for all. */
    pthread_mutex_t view_lock;
    struct view *view; /* what POST /state gives */

    /* Taken before the transaction of a step of a catalogue job. */
    pthread_mutex_t catalogue_lock;

    /* Guards all that follows. Nothing else is taken under it, and no query runs. */
    pthread_mutex_t lock;
    pthread_cond_t answered;   /* a command was answered, or a purge acknowledged */
    pthread_cond_t work;       /* a placement or a prefetch was queued */
    int64_t changes;           /* how many writes were published */
    int64_t published_changes; /* how many of those the view is known to show */
    struct touches touches;    /* of the others */
    struct state_version published_version;
    int64_t last_purge;
    struct feed_memory *feed_memory;
    int64_t last_purge_trimmed;
    struct list state_waiters; /* woken when `changes` rises */
    struct list purge_waiters; /* and these when `last_purge` does */
    struct table leases;
    struct table known;
    struct table presences;
    struct table claims;
    int64_t last_claim;
    struct table polls;
    json_t *with_older_sites; /* the names of surrogates, as keys */
    struct list commands;
    int64_t last_command;
    bool placement_queued;
    bool prefetch_queued;
};

/* Without the lock. False on a standby, and as soon as another controller may have taken over. */
bool fleet_is_active(const struct fleet *fleet);

/* The same, with a fault that names the active controller. */
bool fleet_require_active(const struct fleet *fleet, struct fault *fault);

/*
 * A write that may have changed the desired state touches each such part of it, but for the
 * manifests' version. The second function then commits and ends it, and tells the surrogates.
 */
void fleet_touch(struct fleet *fleet, enum touch_kind kind, const char *name);
bool fleet_publish_touched(struct fleet *fleet, struct transaction *transaction,
                           struct error *error);

/* Both steps in one, with TOUCH_FLEET, TOUCH_MEMBER and TOUCH_SITE. */
bool fleet_publish(struct fleet *fleet, struct transaction *transaction, struct error *error);
bool fleet_publish_member(struct fleet *fleet, struct transaction *transaction, const char *name,
                          struct error *error);
bool fleet_publish_site(struct fleet *fleet, struct transaction *transaction, const char *name,
                        struct error *error);

/* In the writer's turn, after a commit that may have added purges. */
void fleet_note_last_purge(struct fleet *fleet, int64_t number);

/* Undoes and ends a write that was refused, and yields false. A failed query outranks `fault`. */
bool fleet_abandon(struct transaction *transaction, struct fault *fault);

/* Commits and ends it. Returns `result`, or releases it and returns NULL if a query failed. */
json_t *fleet_finish_read(struct transaction *transaction, json_t *result, struct fault *fault);

/*
 * With the lock held, waits for one of the fleet's conditions. False once the steady clock has
 * reached `deadline` or the fleet is stopping.
 */
bool fleet_wait(struct fleet *fleet, pthread_cond_t *condition, int64_t deadline);

/* Without the lock. One sets a flag of queued work; the other waits for it, and clears it. */
void fleet_announce(struct fleet *fleet, bool *queued);
void fleet_await(struct fleet *fleet, bool *queued, int64_t deadline);

/* Without the lock. False if the fleet is stopping. */
bool fleet_sleep(struct fleet *fleet, int64_t time);
