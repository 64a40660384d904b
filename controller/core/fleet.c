#include "controller/core/fleet.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/auth/tokens.h"
#include "controller/db/backup.h"
#include "controller/db/certificates.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"
#include "controller/members/claims.h"
#include "controller/members/presence.h"
#include "controller/placer/placer.h"
#include "controller/purge/leases.h"
#include "controller/purge/purges.h"
#include "controller/push/manifest.h"
#include "controller/push/prefetcher.h"
#include "controller/sites/routing.h"
#include "controller/upkeep.h"

/* A hash of the content: it holds over a restart, and cannot repeat after a restored backup. */
static void stamp_version(json_t *view)
{
    char *text = json_dumps(view, JSON_COMPACT);
    XXH128_hash_t hash = XXH3_128bits(text, text ? strlen(text) : 0);
    json_object_set_new(view, "version",
                        json_sprintf("%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64));
    free(text);
}

static json_t *read_view(struct transaction *transaction)
{
    char *manifests = manifest_version(transaction);
    json_t *view = json_pack("{so so so ss* sI so*}", "sites", db_sites(transaction, WHOLE_LIST),
                             "roster", db_roster(transaction), "certificates",
                             db_certificates(transaction), "manifest_version", manifests, "terms",
                             (json_int_t)db_consistency_epoch(transaction), "routing",
                             routing_for_surrogates(transaction));
    stamp_version(view);
    /* It may be of a write that has committed, and has yet to raise the fleet's `last_purge`. */
    json_object_set_new(view, "purge_number", json_integer(db_last_purge(transaction)));
    free(manifests);
    return view;
}

bool fleet_publish(struct fleet *fleet, struct transaction *transaction, struct error *error)
{
    int64_t last_purge = db_last_purge(transaction);
    bool committed = db_commit(transaction, error);
    if (committed) {
        pthread_mutex_lock(&fleet->lock);
        fleet->changes++;
        fleet->last_purge = last_purge;
        pthread_cond_broadcast(&fleet->purged);
        pthread_cond_broadcast(&fleet->news);
        pthread_mutex_unlock(&fleet->lock);
    }
    db_end(transaction);
    return committed;
}

static bool replace_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *view = read_view(transaction);
    bool is_read = db_finish(transaction, error);
    if (is_read) {
        pthread_mutex_lock(&fleet->lock);
        json_t *earlier = fleet->published;
        fleet->published = view;
        view = earlier;
        fleet->published_changes = changes;
        pthread_mutex_unlock(&fleet->lock);
    }
    json_decref(view);
    return is_read;
}

/* A change is counted after its commit, so a read that begins after the count has all it counts. */
bool fleet_renew_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    pthread_mutex_lock(&fleet->view_lock);
    pthread_mutex_lock(&fleet->lock);
    bool is_current = fleet->published_changes >= changes;
    int64_t latest = fleet->changes;
    pthread_mutex_unlock(&fleet->lock);
    bool renewed = is_current || replace_view(fleet, latest, error);
    pthread_mutex_unlock(&fleet->view_lock);
    return renewed;
}

static bool publish_first(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (db_take_restored(transaction))
        purges_add_for_restore(transaction, 0);
    claims_restore(fleet, transaction);
    return fleet_publish(fleet, transaction, error);
}

static bool start_threads(struct fleet *fleet, struct error *error)
{
    static void *(*const mains[COUNT_OF(fleet->threads)])(void *) = {placer_main, prefetcher_main,
                                                                     upkeep_main};
    for (; fleet->thread_count < COUNT_OF(mains); fleet->thread_count++) {
        size_t next = fleet->thread_count;
        int cause = pthread_create(&fleet->threads[next], NULL, mains[next], fleet);
        if (cause != 0)
            return FAIL(error, "cannot start a thread: %s", strerror(cause));
    }
    return true;
}

static void release(struct fleet *fleet)
{
    presence_free(fleet);
    claims_free(fleet);
    leases_free(fleet);
    authority_free(&fleet->authority);
    json_decref(fleet->published);
    json_decref(fleet->hashes);
    free(fleet->hashes_version);
    pthread_cond_destroy(&fleet->work);
    pthread_cond_destroy(&fleet->purged);
    pthread_cond_destroy(&fleet->answered);
    pthread_cond_destroy(&fleet->news);
    pthread_mutex_destroy(&fleet->lock);
    pthread_mutex_destroy(&fleet->view_lock);
    pthread_mutex_destroy(&fleet->manifest_lock);
    free(fleet);
}

struct fleet *fleet_open(struct db *db, const struct fleet_settings *settings, struct error *error)
{
    struct fleet *fleet = memory_zeroed(1, sizeof *fleet);
    fleet->settings = settings;
    fleet->db = db;
    fleet->started = fleet->clock_agreed = clock_steady();
    fleet->catalogue_grew = true; /* The limit may be lower than at the last start. */
    /* So that a late answer to the last process is not taken for an answer to this one. */
    fleet->last_command = clock_wall() / MILLISECOND;
    pthread_mutex_init(&fleet->manifest_lock, NULL);
    pthread_mutex_init(&fleet->view_lock, NULL);
    pthread_mutex_init(&fleet->lock, NULL);

    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&fleet->news, &steady);
    pthread_cond_init(&fleet->answered, &steady);
    pthread_cond_init(&fleet->purged, &steady);
    pthread_cond_init(&fleet->work, &steady);
    pthread_condattr_destroy(&steady);

    if (authority_open(&fleet->authority, db, settings->state_dir, error) &&
        tokens_open(fleet, error) && publish_first(fleet, error) && start_threads(fleet, error))
        return fleet;
    fleet_close(fleet);
    return NULL;
}

void fleet_reconfigure(struct fleet *fleet, const struct fleet_settings *settings)
{
    fleet->settings = settings;
    fleet->catalogue_grew = true;
    fleet_announce(fleet, &fleet->placement_queued);
}

void fleet_probe(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    pthread_mutex_unlock(&fleet->lock);
    db_end(db_read(fleet->db));
}

void fleet_stop(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    fleet->stopping = true;
    pthread_cond_broadcast(&fleet->news);
    pthread_cond_broadcast(&fleet->answered);
    pthread_cond_broadcast(&fleet->purged);
    pthread_cond_broadcast(&fleet->work);
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_close(struct fleet *fleet)
{
    fleet_stop(fleet);
    for (size_t i = 0; i < fleet->thread_count; i++)
        pthread_join(fleet->threads[i], NULL);
    release(fleet);
}

bool fleet_abandon(struct transaction *transaction, struct fault *fault)
{
    if (!db_check(transaction, &fault->error))
        fault->kind = FAULT_INTERNAL;
    db_end(transaction);
    return false;
}

json_t *fleet_finish_read(struct transaction *transaction, json_t *result, struct fault *fault)
{
    if (db_finish(transaction, &fault->error))
        return result;
    fault->kind = FAULT_INTERNAL;
    json_decref(result);
    return NULL;
}

bool fleet_wait(struct fleet *fleet, pthread_cond_t *condition, int64_t deadline)
{
    if (fleet->stopping || clock_steady() >= deadline)
        return false;
    struct timespec until = {.tv_sec = deadline / SECOND, .tv_nsec = deadline % SECOND * 1000};
    pthread_cond_timedwait(condition, &fleet->lock, &until);
    return true;
}

void fleet_announce(struct fleet *fleet, bool *queued)
{
    pthread_mutex_lock(&fleet->lock);
    *queued = true;
    pthread_cond_broadcast(&fleet->work);
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_await(struct fleet *fleet, bool *queued, int64_t deadline)
{
    pthread_mutex_lock(&fleet->lock);
    while (!*queued && fleet_wait(fleet, &fleet->work, deadline))
        continue;
    *queued = false;
    pthread_mutex_unlock(&fleet->lock);
}

bool fleet_sleep(struct fleet *fleet, int64_t time)
{
    int64_t deadline = clock_steady() + time;
    pthread_mutex_lock(&fleet->lock);
    while (fleet_wait(fleet, &fleet->work, deadline))
        continue;
    pthread_mutex_unlock(&fleet->lock);
    return !fleet->stopping;
}
