#include "controller/lifecycle.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/secret.h"
#include "controller/acme/issuance.h"
#include "controller/auth/authority.h"
#include "controller/auth/token_files.h"
#include "controller/catalogue/catalogue.h"
#include "controller/catalogue/jobs.h"
#include "controller/core/site_cache.h"
#include "controller/core/view.h"
#include "controller/costs/costs.h"
#include "controller/db/backup.h"
#include "controller/members/ca_replacement.h"
#include "controller/members/claims.h"
#include "controller/members/clocks.h"
#include "controller/members/known.h"
#include "controller/members/losses.h"
#include "controller/members/presence.h"
#include "controller/placer/placer.h"
#include "controller/purge/feed_memory.h"
#include "controller/purge/leases.h"
#include "controller/purge/purge_feed.h"
#include "controller/purge/purges.h"
#include "controller/push/batches.h"
#include "controller/push/manifest.h"
#include "controller/push/prefetcher.h"
#include "controller/push/rollout.h"
#include "controller/report.h"
#include "controller/usage/accounts.h"

#define UPKEEP_INTERVAL (500 * MILLISECOND)

/* The chores that read every surrogate's status leave a round out for each so many of them. */
enum {
    MEMBERS_A_ROUND = 250
};

/* ---- The upkeep thread ---- */

static bool notice_silence(struct fleet *fleet, struct error *error)
{
    presence_log_silences(fleet);
    claims_expire(fleet);
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    rollout_settle(fleet, transaction);
    return db_finish(transaction, error);
}

static const struct chore {
    const char *purpose;
    bool (*run)(struct fleet *fleet, struct error *error);
    bool reads_roster;
} chores[] = {
    {"compare the clocks", clocks_compare, true},
    {"follow the push", notice_silence, true},
    {"look for lost surrogates", losses_notice, true},
    {"trim the log of purges", purges_trim, false},
    {"forget the leases of removed surrogates", leases_forget_departed, false},
    {"advance a prefetch", batches_advance, false},
    {"complete a change of the catalogue", catalogue_jobs_advance, false},
    {"trim the catalogue", catalogue_trim, false},
    {"trim the accounts", accounts_trim, false},
    {"publish the costs", costs_review, false},
    {"list the sites for ACME", issuance_follow_sites, false},
    {"advance the new CA", ca_replacement_advance, false},
};

static void *upkeep_main(void *context)
{
    struct fleet *fleet = context;
    size_t round = 0;
    do {
        bool is_rosters_round = round++ % (1 + presence_count(fleet) / MEMBERS_A_ROUND) == 0;
        for (size_t i = 0; i < COUNT_OF(chores); i++) {
            struct error error;
            if ((is_rosters_round || !chores[i].reads_roster) && !chores[i].run(fleet, &error))
                log_recurring("cannot %s: %s", chores[i].purpose, error.message);
        }
    } while (fleet_sleep(fleet, UPKEEP_INTERVAL));
    return NULL;
}

/* ---- Starting and stopping ---- */

static bool open_files(struct fleet *fleet, struct error *error)
{
    if (!token_files_open(fleet, error))
        return false;
    ca_replacement_write_files(fleet);
    return true;
}

static bool publish_first(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (db_take_restored(transaction))
        purges_add_for_restore(transaction, 0);
    db_abandon_upload(transaction, 0);
    claims_restore(fleet, transaction);
    leases_inherit(fleet, transaction);
    if (!fleet_publish(fleet, transaction, error))
        return false;
    /* Before any edit, so that the surrogates' version is in the log. The upkeep tries again. */
    fleet_renew_view(fleet, 0, &(struct error){0});
    return true;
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
    return (fleet->reports = write_queue_open(fleet, &report_writes, error)) &&
           (fleet->acknowledgements = write_queue_open(fleet, &purge_feed_writes, error));
}

static void release(struct fleet *fleet)
{
    costs_close(fleet);
    presence_free(fleet);
    claims_free(fleet);
    leases_free(fleet);
    known_free(fleet);
    feed_memory_free(fleet);
    table_free(&fleet->polls, NULL);
    authority_free(fleet->authority);
    site_cache_free(fleet->site_cache);
    free(fleet->site_cache);
    view_close(fleet);
    json_decref(fleet->with_older_sites);
    manifest_close(fleet);
    pthread_cond_destroy(&fleet->work);
    pthread_cond_destroy(&fleet->answered);
    pthread_mutex_destroy(&fleet->lock);
    pthread_mutex_destroy(&fleet->catalogue_lock);
    pthread_mutex_destroy(&fleet->view_lock);
    pthread_mutex_destroy(&fleet->manifest_lock);
    free(fleet->run);
    free(fleet);
}

static bool lead(struct fleet *fleet, struct error *error)
{
    fleet->authority = authority_open(fleet->db, error);
    return fleet->authority && open_files(fleet, error) && publish_first(fleet, error) &&
           issuance_open(fleet, error) && start_threads(fleet, error);
}

static bool stand_by(struct fleet *fleet, struct error *error)
{
    fleet->authority = authority_read(fleet->db, error);
    if (!fleet->authority)
        return false;
    struct error cause;
    if (!authority_write_copy(fleet->authority, fleet->settings->state_dir, &cause) ||
        !token_files_update(fleet, &cause))
        log_warning("%s", cause.message);
    return true;
}

struct fleet *fleet_open(struct db *db, const struct fleet_settings *settings,
                         struct election *election, const struct tenure *tenure,
                         struct error *error)
{
    struct fleet *fleet = memory_zeroed(1, sizeof *fleet);
    fleet->site_cache = memory_zeroed(1, sizeof *fleet->site_cache);
    fleet->settings = settings;
    fleet->db = db;
    fleet->election = election;
    fleet->tenure = *tenure;
    fleet->run = secret_generate(8);
    fleet->with_older_sites = json_object();
    fleet->started = fleet->clock_agreed = clock_steady();
    fleet->catalogue_grew = true; /* The limit may be lower than at the last start. */
    /* So that a late answer to the last process is not taken for an answer to this one. */
    fleet->last_command = clock_wall() / MILLISECOND;
    fleet->last_upload = clock_wall(); /* Likewise, for the uploads of its jobs. */
    pthread_mutex_init(&fleet->manifest_lock, NULL);
    pthread_mutex_init(&fleet->view_lock, NULL);
    pthread_mutex_init(&fleet->catalogue_lock, NULL);
    pthread_mutex_init(&fleet->lock, NULL);

    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&fleet->answered, &steady);
    pthread_cond_init(&fleet->work, &steady);
    pthread_condattr_destroy(&steady);
    costs_open(fleet);

    if (election && !tenure->epoch ? stand_by(fleet, error) : lead(fleet, error))
        return fleet;
    fleet_close(fleet);
    return NULL;
}

void fleet_reconfigure(struct fleet *fleet, const struct fleet_settings *settings)
{
    fleet->settings = settings;
    fleet->catalogue_grew = true;
    if (fleet->issuance)
        issuance_reconfigure(fleet);
    fleet_announce(fleet, &fleet->placement_queued);
}

/* A server that is silent is no hang of ours, and waiting for it would delay a change of role. */
void fleet_probe(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    pthread_mutex_unlock(&fleet->lock);
    if (!fleet->election)
        db_end(db_read(fleet->db));
}

void fleet_stop(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    fleet->stopping = true;
    waiters_wake(&fleet->state_waiters);
    waiters_wake(&fleet->purge_waiters);
    pthread_cond_broadcast(&fleet->answered);
    pthread_cond_broadcast(&fleet->work);
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_retire(struct fleet *fleet)
{
    fleet_stop(fleet);
    while (fleet->thread_count)
        pthread_join(fleet->threads[--fleet->thread_count], NULL);
    write_queue_close(fleet->reports);
    write_queue_close(fleet->acknowledgements);
    fleet->reports = fleet->acknowledgements = NULL;
    issuance_close(fleet);
    fleet->issuance = NULL;
}

void fleet_close(struct fleet *fleet)
{
    fleet_retire(fleet);
    release(fleet);
}
