#include "controller/placer/placements.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/timestamp.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"
#include "controller/placer/algorithm_choice.h"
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
    if (!job->algorithm_named)
        snprintf(job->algorithm, sizeof job->algorithm, "%s",
                 algorithm_choice_read(fleet, transaction).name);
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
    snprintf(job.algorithm, sizeof job.algorithm, "%s", field_text(request, "algorithm"));
    snprintf(job.objective, sizeof job.objective, "%s",
             field_is_set(request, "objective") ? field_text(request, "objective")
                                                : settings->objective);
    if (!enqueue(fleet, &job, fault))
        return NULL;
    fleet_announce(fleet, &fleet->placement_queued);
    return json_pack("{sI}", "id", (json_int_t)job.id);
}

/* An earlier release did not record which placement a dry run was compared with. */
static bool is_outdated(const struct placement_row *record, int64_t applied)
{
    return field_is_set(record->result, "present_placement")
               ? field_integer(record->result, "present_placement") != applied
               : record->id < applied;
}

/* The job's own fields, with its result laid over them. */
static json_t *describe(const struct placement_row *record, int64_t applied)
{
    // clang-format off
    json_t *view = json_pack("{sI ss ss sb ss ss ss sI sn sn sn sI}",
        "id", (json_int_t)record->id,
        "state", placement_state_names[record->state],
        "algorithm", record->algorithm,
        "dry_run", record->dry_run,
        "trigger", record->cause,
        "created", timestamp_format(record->created).text,
        "objective", record->objective,
        "seed", (json_int_t)record->seed,
        "cost_ms",
        "bound_ms",
        "utility",
        "intervals_kept", (json_int_t)record->intervals_kept);
    // clang-format on
    json_object_update(view, record->result);
    if (record->state == PLACEMENT_PLANNED)
        json_object_set_new(view, "outdated", json_boolean(is_outdated(record, applied)));
    return view;
}

json_t *placements_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct placement_rows records = db_placements(transaction, page);
    int64_t applied = db_applied_placement(transaction).id;
    json_t *list = json_array();
    for (size_t i = 0; i < records.count; i++)
        json_array_append_new(list, describe(&records.items[i], applied));
    rows_free(records.items);
    return fleet_finish_read(transaction, list, fault);
}

static struct placement_row *find(struct transaction *transaction, int64_t id, struct fault *fault)
{
    bool current = id == PLACEMENTS_CURRENT;
    struct placement_row *record =
        db_placement(transaction, current ? db_applied_placement(transaction).id : id);
    if (!record && current)
        fault_set(fault, FAULT_ABSENT, "no placement has been applied yet");
    else if (!record)
        fault_set(fault, FAULT_ABSENT, "there is no placement %" PRId64, id);
    return record;
}

json_t *placements_show(struct fleet *fleet, int64_t id, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct placement_row *record = find(transaction, id, fault);
    int64_t applied = db_applied_placement(transaction).id;
    json_t *view = record ? describe(record, applied) : NULL;
    if (record && record->id == applied)
        json_object_set_new(view, "push", rollout_progress(fleet, transaction));
    rows_free(record);
    return fleet_finish_read(transaction, view, fault);
}

static bool check_layout(const struct placement_row *record, struct fault *fault)
{
    if (record->layout)
        return true;
    if (record->digest.is_computed)
        return REFUSE(fault, FAULT_GONE,
                      "the objects of placement %" PRId64 " are no longer kept; see a newer one",
                      record->id);
    return REFUSE(fault, FAULT_CONFLICT, "placement %" PRId64 " has no objects: its state is %s",
                  record->id, placement_state_names[record->state]);
}

static json_t *describe_object(struct place_rows places)
{
    json_t *surrogates = json_array();
    for (size_t i = 0; i < places.count; i++)
        json_array_append_new(surrogates, json_string(places.items[i].surrogate));
    const struct place_row *first = places.items;
    return json_pack("{ss ss sI so}", "site", first->site, "path", first->path, "size",
                     (json_int_t)first->size, "surrogates", surrogates);
}

json_t *placements_objects(struct fleet *fleet, int64_t id, const char *surrogate, struct page page,
                           struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct placement_row *record = find(transaction, id, fault);
    json_t *objects = NULL;
    if (record && check_layout(record, fault)) {
        struct place_rows places = db_layout_objects(transaction, record->layout, surrogate, page);
        objects = json_array();
        for (struct place_rows rest = places; rest.count;)
            json_array_append_new(objects, describe_object(places_cut_object(&rest)));
        rows_free(places.items);
    }
    rows_free(record);
    return fleet_finish_read(transaction, objects, fault);
}
