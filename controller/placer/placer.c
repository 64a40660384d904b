#include "controller/placer/placer.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/units.h"
#include "controller/placement/steady.h"
#include "controller/placer/algorithm_choice.h"
#include "controller/placer/gather.h"
#include "controller/placer/outcome.h"
#include "controller/placer/present.h"
#include "controller/placer/summary.h"

#define ALGORITHM_WITHOUT_DEMAND "lat-cdn"

/* After the database failed, the queue is looked at again this late. */
#define LONGEST_IDLE (10 * SECOND)

/* A job that brings the process down must not do so at every start. */
enum {
    MAX_ATTEMPTS = 3
};

static bool check_solvable(const struct fleet *fleet, const struct topology *topology,
                           struct error *error)
{
    if (topology->roster.count == 0)
        return FAIL(error, "no surrogate is up; start one with --controller, and ask again");
    if (topology->site_count == 0 && topology->sites_left_out > 0)
        return FAIL(error,
                    "no surrogate has reached an origin: %s was still missing after %s; "
                    "check that the origin answers the site's probe_path",
                    topology->awaited.message, units_format_time(fleet->settings->rtt_wait).text);
    return true;
}

static void pose(struct fleet *fleet, struct placement_job *job, struct snapshot *snapshot)
{
    if (!job->algorithm_named && !snapshot->has_demand && placement_needs_demand(job->algorithm))
        snprintf(job->algorithm, sizeof job->algorithm, ALGORITHM_WITHOUT_DEMAND);
    struct placement_problem *problem = &snapshot->problem;
    problem->objective =
        strcmp(job->objective, "bytes") == 0 ? PLACEMENT_BY_BYTES : PLACEMENT_BY_REQUESTS;
    problem->origin_weight = fleet->settings->origin_weight;
    problem->seed = (uint64_t)job->seed;
    problem->smooth_demand = job->scheduled;
    problem->cancelled = &fleet->stopping;

    /* The bound has a budget of its own, and is left until the result is known to be wanted. */
    problem->skip_bound = true;
    problem->time_budget = fleet->settings->optimize_time;
}

static struct steady_terms read_terms(struct fleet *fleet, const struct placement_job *job)
{
    struct steady_terms terms = {.min_gain = job->after_loss ? 0 : fleet->settings->min_gain,
                                 .bound_time = fleet->settings->bound_time,
                                 .now = clock_steady(),
                                 .half_life = fleet->settings->demand_half_life};
    struct transaction *transaction = db_read(fleet->db);
    struct placement_row *applied = db_placement(transaction, db_applied_placement(transaction).id);
    db_end(transaction);
    if (applied && applied->digest.bound_ms > 0 &&
        strcmp(applied->algorithm, job->algorithm) == 0 &&
        strcmp(applied->objective, job->objective) == 0) {
        terms.cost_over_bound = applied->digest.cost_ms / applied->digest.bound_ms;
        terms.local_hit_ratio = applied->digest.local_hit_ratio;
    }
    rows_free(applied);
    return terms;
}

static bool solve_scheduled(struct fleet *fleet, const struct placement_job *job,
                            const struct snapshot *snapshot, struct steady_memory *memory,
                            struct placement *placement, struct error *error)
{
    size_t count = snapshot->problem.object_count;
    uint64_t *keys = calloc(count, sizeof *keys);
    if (!keys)
        return FAIL(error, "not enough memory for a catalogue of %zu objects", count);
    for (size_t i = 0; i < count; i++)
        keys[i] = snapshot_hash_name(snapshot->names[i].site, snapshot->names[i].path);
    struct steady_terms terms = read_terms(fleet, job);
    terms.keys = keys;
    bool solved = steady_place(job->algorithm, &snapshot->problem, terms, memory, placement, error);
    free(keys);
    return solved;
}

static bool solve(struct fleet *fleet, const struct placement_job *job, struct snapshot *snapshot,
                  struct steady_memory *memory, struct placement *placement, struct error *error)
{
    if (snapshot->problem.object_count == 0) {
        if (snapshot->objects_left_out == 0)
            topology_warn(&snapshot->topology, "no object is listed, and none %s",
                          snapshot->has_catalogue ? "is in demand" : "has been requested");
        return true;
    }
    if (job->scheduled)
        return solve_scheduled(fleet, job, snapshot, memory, placement, error);
    return placement_run(job->algorithm, &snapshot->problem, placement, error);
}

/* A first choice to push nothing is recorded too, so that an operator can see why. */
static bool is_first_choice(struct fleet *fleet, const struct placement *placement)
{
    struct transaction *transaction = db_read(fleet->db);
    bool is_first = db_applied_placement(transaction).id == 0;
    db_end(transaction);
    return is_first && placement_has_contest(&placement->contest);
}

static bool conclude(struct fleet *fleet, struct placement_job *job,
                     const struct snapshot *snapshot, const struct placement *placement,
                     struct error *error)
{
    if (job->scheduled && !present_differs(snapshot, placement) &&
        !is_first_choice(fleet, placement))
        return outcome_store_no_change(fleet, error);
    json_t *result = summary_make(job, snapshot, placement, fleet->settings->bound_time, error);
    bool stored = result && outcome_store(fleet, job, snapshot, placement, result, error);
    json_decref(result);
    return stored;
}

static bool attempt(struct fleet *fleet, struct placement_job *job, struct steady_memory *memory,
                    struct error *error)
{
    if (job->attempts > MAX_ATTEMPTS)
        return FAIL(error, "the controller stopped %d times while it was computing; ask again",
                    MAX_ATTEMPTS);
    struct snapshot snapshot = {0};
    struct placement placement = {0};
    bool solvable = gather_snapshot(fleet, job, &snapshot, error) &&
                    check_solvable(fleet, &snapshot.topology, error);
    if (solvable)
        pose(fleet, job, &snapshot);
    bool solved = solvable && solve(fleet, job, &snapshot, memory, &placement, error);
    bool stored = solved && conclude(fleet, job, &snapshot, &placement, error);
    /* The fleet now has a layout that the interval did not choose, or lacks one that it did. */
    if (job->scheduled ? solved && !stored : stored && !job->dry_run)
        steady_forget(memory);
    if (solved)
        placement_free(&placement);
    snapshot_free(&snapshot);
    return stored;
}

/* A job that a stop interrupts stays in the queue for the next start. */
static bool run(struct fleet *fleet, struct placement_job *job, struct steady_memory *memory,
                struct error *error)
{
    struct error reason;
    if (!attempt(fleet, job, memory, &reason) && !fleet->stopping &&
        !outcome_store_failure(fleet, job, reason.message, error))
        return false;
    return outcome_trim_history(fleet, error);
}

static bool take_queued(struct fleet *fleet, struct placement_job *job)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    bool found = db_attempt_placement(transaction, job);
    struct error error;
    if (db_finish(transaction, &error))
        return found;
    log_error("cannot look for queued placements: %s", error.message);
    return false;
}

/* With no surrogate up, the controller may be the one that is cut off. */
static bool take_scheduled(struct fleet *fleet, bool after_loss, struct placement_job *job)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct placement_row *applied =
        after_loss ? db_placement(transaction, db_applied_placement(transaction).id) : NULL;
    struct algorithm_choice choice = algorithm_choice_read(fleet, transaction);
    db_end(transaction);
    bool any_up = false;
    for (size_t i = 0; i < roster.count; i++)
        any_up |= roster.members[i].state == MEMBER_UP;
    roster_free(&roster);
    *job = (struct placement_job){.scheduled = true, .after_loss = after_loss};
    /* A loss is no reason to leave the algorithm that an operator asked for. */
    snprintf(job->algorithm, sizeof job->algorithm, "%s",
             applied && !choice.is_chosen ? applied->algorithm : choice.name);
    snprintf(job->objective, sizeof job->objective, "%s",
             applied ? applied->objective : fleet->settings->objective);
    rows_free(applied);
    return any_up;
}

static int64_t next_due(const struct fleet *fleet, int64_t last)
{
    int64_t interval = fleet->settings->placement_interval;
    return interval ? last + interval : INT64_MAX;
}

void *placer_main(void *context)
{
    struct fleet *fleet = context;
    struct steady_memory memory = {0};
    int64_t last = clock_steady();
    while (!fleet->stopping) {
        struct placement_job job;
        bool found = take_queued(fleet, &job);
        bool after_loss = !found && atomic_exchange(&fleet->has_loss, false);
        if (after_loss || (!found && clock_steady() >= next_due(fleet, last))) {
            last = clock_steady();
            found = take_scheduled(fleet, after_loss, &job);
        }
        struct error error;
        bool worked = found && run(fleet, &job, &memory, &error);
        if (found && !worked)
            log_error("cannot record a placement: %s", error.message);
        if (found && !job.dry_run)
            last = clock_steady();
        if (!worked)
            fleet_await(fleet, &fleet->placement_queued,
                        MIN(next_due(fleet, last), clock_steady() + LONGEST_IDLE));
    }
    steady_forget(&memory);
    return NULL;
}
