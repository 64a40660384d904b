#include "controller/placer/placements.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/base/clock.h"
#include "controller/core/fields.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"
#include "controller/push/rollout.h"

enum {
    MAX_QUEUED = 16
};

bool placements_check_objective(const char *name, struct error *error)
{
    return strcmp(name, "requests") == 0 || strcmp(name, "bytes") == 0 ||
           FAIL(error, "must be requests or bytes");
}

static bool enqueue(struct fleet *fleet, struct placement_job *job, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (db_queued_placements(transaction) >= MAX_QUEUED) {
        fault_set(fault, FAULT_BUSY, "%d placements are being computed; ask again when one is done",
                  MAX_QUEUED);
        return fleet_abandon(transaction, fault);
    }
    db_add_placement(transaction, job, clock_wall());
    return db_finish(transaction, &fault->error);
}

json_t *placements_request(struct fleet *fleet, const json_t *request, struct fault *fault)
{
    const struct fleet_settings *settings = fleet->settings;
    struct placement_job job = {
        .algorithm_named = field_is_set(request, "algorithm"),
        .compare = field_is_true(request, "compare"),
        .seed = field_integer(request, "seed"),
    };
    job.dry_run =
        field_is_set(request, "dry_run") ? field_is_true(request, "dry_run") : job.compare;
    if (job.compare && !job.dry_run) {
        fault_set(fault, FAULT_INVALID,
                  "dry_run: cannot be false, since a comparison is a dry run");
        return NULL;
    }
    snprintf(job.algorithm, sizeof job.algorithm, "%s",
             job.algorithm_named ? field_text(request, "algorithm") : settings->algorithm);
    snprintf(job.objective, sizeof job.objective, "%s",
             field_is_set(request, "objective") ? field_text(request, "objective")
                                                : settings->objective);
    if (!enqueue(fleet, &job, fault))
        return NULL;
    fleet_announce(fleet, &fleet->placement_queued);
    return json_pack("{sI}", "id", (json_int_t)job.id);
}

json_t *placements_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return fleet_finish_read(transaction, db_placements(transaction, page), fault);
}

static json_t *find(struct transaction *transaction, int64_t id, struct fault *fault)
{
    bool current = id == PLACEMENTS_CURRENT;
    json_t *record = db_placement(transaction, current ? db_applied_placement(transaction).id : id);
    if (!record && current)
        fault_set(fault, FAULT_ABSENT, "no placement has been applied yet");
    else if (!record)
        fault_set(fault, FAULT_ABSENT, "there is no placement %" PRId64, id);
    return record;
}

json_t *placements_show(struct fleet *fleet, int64_t id, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *record = find(transaction, id, fault);
    if (record && field_integer(record, "id") == db_applied_placement(transaction).id)
        json_object_set_new(record, "push", rollout_progress(fleet, transaction));
    return fleet_finish_read(transaction, record, fault);
}

static int64_t find_layout(struct transaction *transaction, const json_t *record,
                           struct fault *fault)
{
    int64_t id = field_integer(record, "id");
    int64_t layout = db_placement_layout(transaction, id);
    if (!layout && field_is_set(record, "replicas"))
        fault_set(fault, FAULT_GONE,
                  "the objects of placement %" PRId64 " are no longer kept; see a newer one", id);
    else if (!layout)
        fault_set(fault, FAULT_CONFLICT, "placement %" PRId64 " has no objects: its state is %s",
                  id, field_text(record, "state"));
    return layout;
}

json_t *placements_objects(struct fleet *fleet, int64_t id, const char *surrogate, struct page page,
                           struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *record = find(transaction, id, fault);
    int64_t layout = record ? find_layout(transaction, record, fault) : 0;
    json_t *objects = layout ? db_layout_objects(transaction, layout, surrogate, page) : NULL;
    json_decref(record);
    return fleet_finish_read(transaction, objects, fault);
}
