#include "controller/fleet/outcome.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "controller/fleet/manifest.h"
#include "controller/fleet/rollout.h"

enum {
    REPLICAS_PER_TURN = 5000, /* so that reports get the writer's turn in between */
    RECORDS_KEPT = 1000,
    LAYOUTS_KEPT = 10
};

/* How a result differs from the applied placement. */
struct difference {
    int64_t applied_layout; /* 0: there is none */
    json_int_t added;
    json_int_t added_bytes;
    json_int_t removed;
};

static bool compare(struct fleet *fleet, const struct snapshot *snapshot,
                    const struct placement *placement, struct difference *difference,
                    struct error *error)
{
    struct transaction *transaction = state_read(fleet->state);
    int64_t layout = state_applied_placement(transaction).layout;
    *difference = (struct difference){
        .applied_layout = layout,
        .removed = state_replica_count(transaction, layout),
    };
    for (size_t i = 0; i < placement->replica_count && !fleet->stopping; i++) {
        struct replica replica = snapshot_name_replica(snapshot, placement->replicas[i]);
        if (layout && state_has_replica(transaction, layout, &replica)) {
            difference->removed--;
        } else {
            difference->added++;
            difference->added_bytes += replica.size;
        }
    }
    return state_finish(transaction, error) && (!fleet->stopping || FAIL(error, "stopped"));
}

static bool write_layout(struct fleet *fleet, const struct snapshot *snapshot,
                         const struct placement *placement, int64_t *layout, struct error *error)
{
    struct transaction *transaction = state_read(fleet->state);
    *layout = state_unused_layout(transaction);
    bool working = state_finish(transaction, error);
    for (size_t next = 0; working && next < placement->replica_count;) {
        transaction = state_write(fleet->state, SURVIVES_KILL);
        for (size_t end = MIN(next + REPLICAS_PER_TURN, placement->replica_count); next < end;
             next++) {
            struct replica replica = snapshot_name_replica(snapshot, placement->replicas[next]);
            state_add_replica(transaction, *layout, &replica, (int64_t)next);
        }
        working = state_finish(transaction, error) && (!fleet->stopping || FAIL(error, "stopped"));
    }
    return working;
}

static json_t *describe_shares(const struct snapshot *snapshot, const struct placement *placement)
{
    const struct roster *roster = &snapshot->topology.roster;
    struct share {
        json_int_t objects;
        json_int_t bytes;
    } *shares = memory_zeroed(roster->count, sizeof *shares);
    for (size_t i = 0; i < placement->replica_count; i++) {
        struct placement_replica replica = placement->replicas[i];
        shares[replica.surrogate].objects++;
        shares[replica.surrogate].bytes += snapshot->names[replica.object].size;
    }
    json_t *rows = json_array();
    for (size_t i = 0; i < roster->count; i++)
        json_array_append_new(rows, json_pack("{ss sI sI sI}", "name", roster->members[i].name,
                                              "objects", shares[i].objects, "bytes",
                                              shares[i].bytes, "static_capacity",
                                              (json_int_t)snapshot->topology.capacity[i]));
    free(shares);
    return rows;
}

static json_t *describe(const struct snapshot *snapshot, const struct placement *placement,
                        const struct difference *difference)
{
    json_t *result = json_object();
    json_object_set_new(result, "cost_ms", json_real(placement->cost_ms));
    json_object_set_new(result, "bound_ms", json_real(placement->bound_ms));
    json_object_set_new(result, "bandwidth_bps", json_real(snapshot->topology.bandwidth));
    json_object_set_new(result, "catalogue_objects",
                        json_integer((json_int_t)snapshot->problem.object_count));
    json_object_set_new(result, "replicas", json_integer((json_int_t)placement->replica_count));
    json_object_set_new(result, "added_replicas", json_integer(difference->added));
    json_object_set_new(result, "added_bytes", json_integer(difference->added_bytes));
    json_object_set_new(result, "removed_replicas", json_integer(difference->removed));
    json_object_set(result, "warnings", snapshot->topology.warnings);
    json_object_set_new(result, "surrogates", describe_shares(snapshot, placement));
    return result;
}

/* Takes over `result`. */
static struct transaction *begin_record(struct fleet *fleet, struct placement_job *job,
                                        int64_t layout, json_t *result)
{
    struct transaction *transaction = state_write(fleet->state, SURVIVES_POWER_CUT);
    if (!job->id)
        state_add_placement(transaction, job, clock_wall());
    state_set_placement_result(transaction, job, layout, result);
    json_decref(result);
    return transaction;
}

static void apply(struct fleet *fleet, struct transaction *transaction, int64_t id, int64_t layout)
{
    struct applied_placement earlier = state_applied_placement(transaction);
    state_set_placement_state(transaction, earlier.id, "superseded");
    state_set_placement_state(transaction, id, "pushing");
    if (layout != earlier.layout)
        manifest_renew(transaction);
    rollout_settle(fleet, transaction);
}

bool outcome_store(struct fleet *fleet, struct placement_job *job, const struct snapshot *snapshot,
                   const struct placement *placement, struct error *error)
{
    struct difference difference;
    if (!compare(fleet, snapshot, placement, &difference, error))
        return false;
    bool changed = difference.added || difference.removed;
    if (!changed && job->scheduled)
        return true;
    int64_t layout = difference.applied_layout;
    if ((changed || !layout) && !write_layout(fleet, snapshot, placement, &layout, error))
        return false;

    struct transaction *transaction =
        begin_record(fleet, job, layout, describe(snapshot, placement, &difference));
    log_info("placement %" PRId64 " by %s%s has %zu replicas, %lld of them new, and costs %.2f ms",
             job->id, job->algorithm, job->dry_run ? ", a dry run," : "", placement->replica_count,
             difference.added, placement->cost_ms);
    if (job->dry_run)
        state_set_placement_state(transaction, job->id, "planned");
    else
        apply(fleet, transaction, job->id, layout);
    return fleet_publish(fleet, transaction, error);
}

bool outcome_store_failure(struct fleet *fleet, struct placement_job *job, const char *reason,
                           struct error *error)
{
    if (job->scheduled)
        job->id = 0; /* Any id that it has is from a transaction that was undone. */
    struct transaction *transaction =
        begin_record(fleet, job, 0, json_pack("{ss}", "error", reason));
    state_set_placement_state(transaction, job->id, "failed");
    log_warning("placement %" PRId64 " failed: %s", job->id, reason);
    return state_finish(transaction, error);
}

bool outcome_trim_history(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = state_write(fleet->state, SURVIVES_KILL);
    state_trim_placements(transaction, RECORDS_KEPT, LAYOUTS_KEPT);
    bool working = state_finish(transaction, error);
    for (bool more = true; working && more && !fleet->stopping;) {
        transaction = state_write(fleet->state, SURVIVES_KILL);
        more = state_sweep_layouts(transaction, REPLICAS_PER_TURN);
        working = state_finish(transaction, error);
    }
    return working;
}
