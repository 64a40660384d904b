#include "controller/push/rollout.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/core/fields.h"
#include "controller/core/view.h"
#include "controller/db/placements.h"

enum push_state {
    PUSH_WAITING, /* it has not begun on this version */
    PUSH_PUSHING,
    PUSH_DONE,
    PUSH_DOWN /* it is not done, and will catch up when it returns */
};

static const char *const push_state_names[] = {
    [PUSH_WAITING] = "waiting",
    [PUSH_PUSHING] = "pushing",
    [PUSH_DONE] = "done",
    [PUSH_DOWN] = "down",
};

const json_t *rollout_progress_of(const struct member *member, const char *version)
{
    const json_t *progress = json_object_get(member->status, "manifest");
    return version && strcmp(field_text(progress, "version"), version) == 0 ? progress : NULL;
}

static enum push_state push_state_of(const struct member *member, const char *version)
{
    const json_t *progress = rollout_progress_of(member, version);
    if (progress && field_integer(progress, "pending") == 0)
        return PUSH_DONE;
    if (member->absent)
        return PUSH_DOWN;
    return progress ? PUSH_PUSHING : PUSH_WAITING;
}

void rollout_settle(struct fleet *fleet, struct transaction *transaction)
{
    struct applied_placement applied = db_applied_placement(transaction);
    if (!applied.pushing)
        return;
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    size_t counts[COUNT_OF(push_state_names)] = {0};
    for (size_t i = 0; i < roster.count; i++)
        counts[push_state_of(&roster.members[i], version)]++;
    if (counts[PUSH_WAITING] + counts[PUSH_PUSHING] == 0) {
        db_set_placement_state(transaction, applied.id, "active");
        log_info("placement %" PRId64 " is active on %zu of %zu surrogates", applied.id,
                 counts[PUSH_DONE], roster.count);
    }
    roster_free(&roster);
    free(version);
}

static json_t *describe(const struct member *member, const char *version)
{
    const json_t *progress = rollout_progress_of(member, version);
    json_t *failures = json_object_get(progress, "failures");
    json_int_t dropped = field_integer(progress, "dropped");
    return json_pack("{ss ss sI sI sI so* so}", "name", member->name, "state",
                     push_state_names[push_state_of(member, version)], "pending",
                     (json_int_t)field_integer(progress, "pending"), "held",
                     (json_int_t)field_integer(progress, "held"), "failed",
                     (json_int_t)field_integer(progress, "failed"), "dropped",
                     dropped ? json_integer(dropped) : NULL, "failures",
                     json_is_array(failures) ? json_incref(failures) : json_array());
}

json_t *rollout_progress(struct fleet *fleet, struct transaction *transaction)
{
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *rows = json_array();
    for (size_t i = 0; i < roster.count; i++)
        json_array_append_new(rows, describe(&roster.members[i], version));
    roster_free(&roster);
    free(version);
    return rows;
}

json_t *rollout_brief(struct fleet *fleet, struct transaction *transaction)
{
    static const char *const kept[] = {"id", "state", "algorithm", "cost_ms", "bound_ms"};
    static const char *const summed[] = {"held", "pending", "failed"};
    json_t *record = db_placement(transaction, db_applied_placement(transaction).id);
    if (!record)
        return NULL;
    json_t *brief = json_object();
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        json_object_set(brief, kept[i], json_object_get(record, kept[i]));
    json_t *rows = rollout_progress(fleet, transaction);
    for (size_t i = 0; i < COUNT_OF(summed); i++) {
        json_int_t sum = 0;
        for (size_t row = 0; row < json_array_size(rows); row++)
            sum += MIN(field_integer(json_array_get(rows, row), summed[i]), INT64_MAX - sum);
        json_object_set_new(brief, summed[i], json_integer(sum));
    }
    json_decref(rows);
    json_decref(record);
    return brief;
}

bool rollout_is_done(const struct member *member, const char *version)
{
    return push_state_of(member, version) == PUSH_DONE;
}

const char *rollout_failure(const struct member *member, const char *version, const char *site,
                            const char *path)
{
    const json_t *failures = json_object_get(rollout_progress_of(member, version), "failures");
    for (size_t i = 0; i < json_array_size(failures); i++) {
        const json_t *failure = json_array_get(failures, i);
        if (strcmp(field_text(failure, "site"), site) == 0 &&
            strcmp(field_text(failure, "path"), path) == 0)
            return field_text(failure, "reason");
    }
    return NULL;
}

bool rollout_names_all_failures(const struct member *member, const char *version)
{
    const json_t *progress = rollout_progress_of(member, version);
    return field_integer(progress, "failed") <=
           (int64_t)json_array_size(json_object_get(progress, "failures"));
}

bool rollout_confirms_pin(const struct member *member, const char *version, const char *site,
                          const char *path)
{
    return rollout_is_done(member, version) && rollout_names_all_failures(member, version) &&
           !rollout_failure(member, version, site, path);
}

/* A report does not name what it has dropped, which is never a pin. */
bool rollout_confirms(const struct member *member, const char *version, const char *site,
                      const char *path)
{
    return field_integer(rollout_progress_of(member, version), "dropped") == 0 &&
           rollout_confirms_pin(member, version, site, path);
}
