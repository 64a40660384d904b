#include "controller/fleet/placer.h"

#include <stdio.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/units.h"
#include "controller/fleet/gather.h"
#include "controller/fleet/outcome.h"

#define ALGORITHM_WITHOUT_DEMAND "lat-cdn"

/* After the database failed, the queue is looked at again this late. */
#define LONGEST_IDLE (10 * SECOND)

/* A job that brings the process down must not do so at every start. */
enum {
    MAX_ATTEMPTS = 3
};

static bool solve(struct fleet *fleet, struct placement_job *job, struct snapshot *snapshot,
                  struct placement *placement, struct error *error)
{
    struct topology *topology = &snapshot->topology;
    if (topology->roster.count == 0)
        return FAIL(error, "no surrogate is up; start one with --controller, and ask again");
    if (topology->site_count == 0 && topology->sites_left_out > 0)
        return FAIL(error,
                    "no surrogate has reached an origin: %s was still missing after %s; "
                    "check that the origin answers the site's probe_path",
                    topology->awaited.message, units_format_time(fleet->settings->rtt_wait).text);
    if (!job->algorithm_named && !snapshot->has_demand && placement_needs_demand(job->algorithm))
        snprintf(job->algorithm, sizeof job->algorithm, ALGORITHM_WITHOUT_DEMAND);
    if (snapshot->problem.object_count == 0) {
        if (snapshot->objects_left_out == 0)
            topology_warn(topology, "no object is listed, and none has been requested");
        return true;
    }
    snapshot->problem.cancelled = &fleet->stopping;
    return placement_run(job->algorithm, &snapshot->problem, placement, error);
}

static bool attempt(struct fleet *fleet, struct placement_job *job, struct error *error)
{
    if (job->attempts > MAX_ATTEMPTS)
        return FAIL(error, "the controller stopped %d times while it was computing; ask again",
                    MAX_ATTEMPTS);
    struct snapshot snapshot = {0};
    struct placement placement = {0};
    bool solved = gather_snapshot(fleet, job, &snapshot, error) &&
                  solve(fleet, job, &snapshot, &placement, error);
    bool stored = solved && outcome_store(fleet, job, &snapshot, &placement, error);
    if (solved)
        placement_free(&placement);
    snapshot_free(&snapshot);
    return stored;
}

/* A job that a stop interrupts stays in the queue for the next start. */
static bool run(struct fleet *fleet, struct placement_job *job, struct error *error)
{
    struct error reason;
    if (!attempt(fleet, job, &reason) && !fleet->stopping &&
        !outcome_store_failure(fleet, job, reason.message, error))
        return false;
    return outcome_trim_history(fleet, error);
}

static bool take_queued(struct fleet *fleet, struct placement_job *job)
{
    struct transaction *transaction = state_write(fleet->state, SURVIVES_KILL);
    bool found = state_attempt_placement(transaction, job);
    struct error error;
    if (state_finish(transaction, &error))
        return found;
    log_error("cannot look for queued placements: %s", error.message);
    return false;
}

/* With no surrogate up, the controller may be the one that is cut off. */
static bool take_scheduled(struct fleet *fleet, struct placement_job *job)
{
    struct transaction *transaction = state_read(fleet->state);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    state_end(transaction);
    bool any_up = false;
    for (size_t i = 0; i < roster.count; i++)
        any_up |= roster.members[i].state == MEMBER_UP;
    roster_free(&roster);
    *job = (struct placement_job){.scheduled = true};
    snprintf(job->algorithm, sizeof job->algorithm, "%s", fleet->settings->algorithm);
    return any_up;
}

static int64_t next_due(const struct fleet *fleet)
{
    int64_t interval = fleet->settings->placement_interval;
    return interval ? clock_steady() + interval : INT64_MAX;
}

static void idle(struct fleet *fleet, int64_t due)
{
    int64_t latest = clock_steady() + LONGEST_IDLE;
    pthread_mutex_lock(&fleet->lock);
    while (!fleet->placement_queued && fleet_wait(fleet, &fleet->work, MIN(due, latest)))
        continue;
    fleet->placement_queued = false;
    pthread_mutex_unlock(&fleet->lock);
}

void *placer_main(void *context)
{
    struct fleet *fleet = context;
    int64_t due = next_due(fleet);
    while (!fleet->stopping) {
        struct placement_job job;
        bool found = take_queued(fleet, &job);
        if (!found && clock_steady() >= due) {
            due = next_due(fleet);
            found = take_scheduled(fleet, &job);
        }
        struct error error;
        bool worked = found && run(fleet, &job, &error);
        if (found && !worked)
            log_error("cannot record a placement: %s", error.message);
        if (found && !job.dry_run)
            due = next_due(fleet);
        if (!worked)
            idle(fleet, due);
    }
    return NULL;
}
