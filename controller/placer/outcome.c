#include "controller/placer/outcome.h"

#include <inttypes.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "controller/core/view.h"
#include "controller/placement/replica_set.h"
#include "controller/push/rollout.h"

enum {
    REPLICAS_PER_TURN = 2000, /* so that purges and reports get the writer's turn in between */
    RECORDS_KEPT = 1000,
    LAYOUTS_KEPT = 10,
    LAYOUTS_PART = 4 /* they may take one part in so many of max_observed_size */
};

struct naming {
    const struct snapshot *snapshot;
    struct replica_set pins;
};

static struct replica name_replica(const struct naming *naming, struct placement_replica replica)
{
    struct replica named = snapshot_name_replica(naming->snapshot, replica);
    named.pinned = replica_set_has(&naming->pins, replica);
    return named;
}

/* Sets `layout` to the applied one if that has just these replicas, and else to 0. */
static bool find_same_layout(struct fleet *fleet, const struct naming *naming,
                             const struct placement *placement, int64_t *layout,
                             struct error *error)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < placement->replica_count && !fleet->stopping; i++) {
        struct replica replica = name_replica(naming, placement->replicas[i]);
        digest += replica_digest(&replica);
    }
    struct transaction *transaction = db_read(fleet->db);
    int64_t applied = db_applied_placement(transaction).layout;
    bool same = db_replica_count(transaction, applied) == (int64_t)placement->replica_count &&
                db_layout_digest(transaction, applied) == digest;
    *layout = same ? applied : 0;
    return db_finish(transaction, error) && (!fleet->stopping || FAIL(error, "stopped"));
}

static bool write_layout(struct fleet *fleet, const struct naming *naming,
                         const struct placement *placement, int64_t *layout, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    *layout = db_unused_layout(transaction);
    bool working = db_finish(transaction, error);
    for (size_t next = 0; working && next < placement->replica_count;) {
        transaction = db_write(fleet->db, SURVIVES_KILL);
        for (size_t end = MIN(next + REPLICAS_PER_TURN, placement->replica_count); next < end;
             next++) {
            struct replica replica = name_replica(naming, placement->replicas[next]);
            db_add_replica(transaction, *layout, &replica, (int64_t)next);
        }
        working = db_finish(transaction, error) && (!fleet->stopping || FAIL(error, "stopped"));
    }
    return working;
}

static int64_t footprint_of(const struct snapshot *snapshot, const struct placement *placement)
{
    int64_t bytes = 0;
    for (size_t i = 0; i < placement->replica_count; i++)
        bytes += db_row_footprint(snapshot->names[placement->replicas[i].object].path);
    return bytes;
}

static struct transaction *begin_record(struct fleet *fleet, struct placement_job *job,
                                        int64_t layout, const json_t *result)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!job->id)
        db_add_placement(transaction, job, clock_wall());
    db_set_placement_result(transaction, job, layout, result);
    return transaction;
}

static void apply(struct fleet *fleet, struct transaction *transaction, int64_t id, int64_t layout)
{
    struct applied_placement earlier = db_applied_placement(transaction);
    db_set_placement_state(transaction, earlier.id, PLACEMENT_SUPERSEDED);
    db_set_placement_state(transaction, id, PLACEMENT_PUSHING);
    if (layout != earlier.layout)
        manifest_renew(transaction);
    rollout_settle(fleet, transaction);
}

bool outcome_store(struct fleet *fleet, struct placement_job *job, const struct snapshot *snapshot,
                   const struct placement *placement, const json_t *result, struct error *error)
{
    int64_t layout = 0;
    struct naming naming = {snapshot,
                            replica_set_make(snapshot->problem.pins, snapshot->problem.pin_count)};
    bool written = find_same_layout(fleet, &naming, placement, &layout, error) &&
                   (layout || write_layout(fleet, &naming, placement, &layout, error));
    replica_set_free(&naming.pins);
    if (!written)
        return false;

    struct transaction *transaction = begin_record(fleet, job, layout, result);
    db_set_placement_footprint(transaction, job->id, footprint_of(snapshot, placement));
    log_info("placement %" PRId64 " by %s%s has %zu replicas, %" PRId64
             " of them new, and costs %.2f ms",
             job->id, job->algorithm, job->dry_run ? ", a dry run," : "", placement->replica_count,
             field_integer(result, "added_replicas"), field_number(result, "cost_ms"));
    if (job->dry_run)
        db_set_placement_state(transaction, job->id, PLACEMENT_PLANNED);
    else
        apply(fleet, transaction, job->id, layout);
    return fleet_publish(fleet, transaction, error);
}

bool outcome_store_no_change(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_count_kept_interval(transaction);
    return db_finish(transaction, error);
}

bool outcome_store_failure(struct fleet *fleet, struct placement_job *job, const char *reason,
                           struct error *error)
{
    if (job->scheduled)
        job->id = 0; /* Any id that it has is from a transaction that was undone. */
    json_t *result = json_pack("{ss}", "error", reason);
    struct transaction *transaction = begin_record(fleet, job, 0, result);
    json_decref(result);
    db_set_placement_state(transaction, job->id, PLACEMENT_FAILED);
    log_warning("placement %" PRId64 " failed: %s", job->id, reason);
    return db_finish(transaction, error);
}

bool outcome_trim_history(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_trim_placements(transaction, RECORDS_KEPT, LAYOUTS_KEPT,
                       fleet->settings->max_observed_size / LAYOUTS_PART);
    bool working = db_finish(transaction, error);
    for (bool more = true; working && more && !fleet->stopping;) {
        transaction = db_write(fleet->db, SURVIVES_KILL);
        more = db_sweep_layouts(transaction, REPLICAS_PER_TURN);
        working = db_finish(transaction, error);
    }
    return working;
}
