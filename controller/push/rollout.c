#include "controller/push/rollout.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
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

const struct push_progress *rollout_progress_of(const struct member *member, const char *version)
{
    static const struct push_progress none = {.version = ""};
    const struct push_progress *progress = &member->status->push;
    return version && strcmp(progress->version, version) == 0 ? progress : &none;
}

static enum push_state push_state_of(const struct member *member, const char *version)
{
    const struct push_progress *progress = rollout_progress_of(member, version);
    if (progress->reported && progress->pending == 0)
        return PUSH_DONE;
    if (member->absent)
        return PUSH_DOWN;
    return progress->reported ? PUSH_PUSHING : PUSH_WAITING;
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
        db_set_placement_state(transaction, applied.id, PLACEMENT_ACTIVE);
        log_info("placement %" PRId64 " is active on %zu of %zu surrogates", applied.id,
                 counts[PUSH_DONE], roster.count);
    }
    roster_free(&roster);
    free(version);
}

/* NULL unless it is done, and has not got everything. */
static const char *name_shortfall(const struct member *member, const char *version)
{
    const struct push_progress *progress = rollout_progress_of(member, version);
    if (push_state_of(member, version) != PUSH_DONE || !progress->failed)
        return NULL;
    return progress->held ? "partial" : "failed";
}

static json_t *describe(const struct member *member, const char *version)
{
    const struct push_progress *progress = rollout_progress_of(member, version);
    json_t *failures = json_array();
    for (size_t i = 0; i < progress->failure_count; i++)
        json_array_append(failures, progress->failures[i].reported);
    // clang-format off
    return json_pack("{ss ss ss* ss* sI sI sI so* so}",
        "name", member->name,
        "state", push_state_names[push_state_of(member, version)],
        "shortfall", name_shortfall(member, version),
        "surrogate_state", member->state == MEMBER_UP ? NULL : member_state_names[member->state],
        "pending", (json_int_t)progress->pending,
        "held", (json_int_t)progress->held,
        "failed", (json_int_t)progress->failed,
        "dropped", progress->dropped ? json_integer(progress->dropped) : NULL,
        "failures", failures);
    // clang-format on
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

static void add_capped(int64_t *sum, int64_t amount)
{
    *sum += MIN(amount, INT64_MAX - *sum);
}

struct push_totals rollout_totals(struct fleet *fleet, struct transaction *transaction)
{
    struct push_totals totals = {0};
    if (!db_applied_placement(transaction).id)
        return totals;
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    for (size_t i = 0; i < roster.count; i++) {
        const struct push_progress *progress = rollout_progress_of(&roster.members[i], version);
        add_capped(&totals.held, progress->held);
        add_capped(&totals.pending, progress->pending);
        add_capped(&totals.failed, progress->failed);
    }
    roster_free(&roster);
    free(version);
    return totals;
}

bool rollout_is_done(const struct member *member, const char *version)
{
    return push_state_of(member, version) == PUSH_DONE;
}

const char *rollout_failure(const struct member *member, const char *version, const char *site,
                            const char *path)
{
    const struct push_progress *progress = rollout_progress_of(member, version);
    for (size_t i = 0; i < progress->failure_count; i++) {
        const struct push_failure *failure = &progress->failures[i];
        if (strcmp(failure->site, site) == 0 && strcmp(failure->path, path) == 0)
            return failure->reason;
    }
    return NULL;
}

bool rollout_names_all_failures(const struct member *member, const char *version)
{
    const struct push_progress *progress = rollout_progress_of(member, version);
    return progress->failed <= (int64_t)progress->failure_count;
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
    return rollout_progress_of(member, version)->dropped == 0 &&
           rollout_confirms_pin(member, version, site, path);
}
