#include "controller/push/batches.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/protocol/fleet.h"
#include "controller/core/view.h"
#include "controller/db/prefetches.h"
#include "controller/push/assignment.h"
#include "controller/push/prefetches.h"
#include "controller/push/rollout.h"

enum {
    MOST_OBJECTS = 2000,

    /* With less free room, a batch displaces up to one part in so many of the placement. */
    BORROWED_PART = 4
};

struct round {
    struct transaction *transaction;
    int64_t id;
    const char *site;
    char *version;
    struct roster roster;
    struct part_rows parts;
};

/* NULL if it is down or has been removed. */
static const struct member *member_of(const struct round *round, const struct part_row *part)
{
    const struct member *member = roster_find(&round->roster, part->surrogate);
    return member && !member->absent ? member : NULL;
}

static bool is_over(const struct round *round)
{
    for (size_t i = 0; i < round->parts.count; i++) {
        const struct part_row *part = &round->parts.items[i];
        const struct member *member = member_of(round, part);
        if (member && part->in_batch && !rollout_is_done(member, round->version))
            return false;
    }
    return true;
}

/*
 * A report names only the first failures, and a batch stands first in the manifest. So the batch
 * may have more of them only if all that are named are its own. The rest is then tried again.
 */
static void close_batch(const struct round *round, const struct member *member)
{
    struct prefetch_part part = {round->id, member->name};
    const struct push_progress *progress = rollout_progress_of(member, round->version);
    size_t own = 0;
    for (size_t i = 0; i < progress->failure_count; i++) {
        const struct push_failure *failure = &progress->failures[i];
        own += strcmp(failure->site, round->site) == 0 &&
               db_fail_prefetch_object(round->transaction, part, failure->path, failure->reason);
    }
    if (own == 0 || own < progress->failure_count ||
        rollout_names_all_failures(member, round->version))
        db_close_prefetch_batch(round->transaction, part);
}

static int64_t charge_of(const struct backlog_row *object)
{
    return fleet_static_charge(object->size, object->head_size, strlen(object->path));
}

/* How many of the backlog's first objects make a batch. Those over `room` will fail in it. */
static size_t cut_batch(struct backlog_rows backlog, int64_t room, int64_t budget)
{
    size_t count = 0;
    for (int64_t taken = 0; count < backlog.count; count++) {
        int64_t charge = charge_of(&backlog.items[count]);
        if (charge > room)
            continue;
        if (taken > 0 && taken + charge > budget)
            break;
        taken += charge;
    }
    return count;
}

/* False if nothing is left for it. */
static bool open_batch(const struct round *round, const struct member *member)
{
    struct transaction *transaction = round->transaction;
    struct prefetch_part part = {round->id, member->name};
    struct backlog_rows backlog = db_prefetch_backlog(transaction, part, MOST_OBJECTS);
    struct assignment_totals totals =
        assignment_walk(transaction, member, ASSIGNMENT_LASTING, NULL, NULL);
    int64_t room = totals.room - totals.pinned;
    size_t count = cut_batch(backlog, room, MAX(totals.room - totals.taken, room / BORROWED_PART));
    if (count)
        db_open_prefetch_batch(transaction, part, backlog.items[count - 1].id);
    else
        db_close_prefetch_batch(transaction, part);

    struct error too_large;
    error_set(&too_large, "it is larger than the %s of static partition that pins leave",
              units_format_size(room).text);
    for (size_t i = 0; i < count; i++) {
        const struct backlog_row *object = &backlog.items[i];
        if (charge_of(object) > room)
            db_fail_prefetch_object(transaction, part, object->path, too_large.message);
    }
    rows_free(backlog.items);
    return count > 0;
}

static void turn(const struct round *round)
{
    bool any_open = false;
    for (size_t i = 0; i < round->parts.count; i++) {
        const struct part_row *part = &round->parts.items[i];
        const char *name = part->surrogate;
        /* One that has gone down since may have finished its batch before. */
        const struct member *reported = roster_find(&round->roster, name);
        if (part->in_batch && reported && rollout_is_done(reported, round->version))
            close_batch(round, reported);
        const struct member *member = member_of(round, part);
        if (member)
            any_open |= open_batch(round, member);
        else
            db_abandon_prefetch_part(round->transaction, (struct prefetch_part){round->id, name},
                                     "the surrogate is down");
    }
    if (!any_open)
        prefetches_conclude(round->transaction, round->id);
    manifest_renew(round->transaction);
}

bool batches_advance(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    struct prefetch_job *prefetch = db_oldest_prefetch(transaction, PREFETCH_PUSHING);
    if (!prefetch)
        return db_finish(transaction, error);
    struct round round = {
        .transaction = transaction,
        .id = prefetch->id,
        .site = prefetch->site,
        .version = manifest_version(transaction),
    };
    round.parts = db_prefetch_parts(transaction, round.id);
    roster_load(&round.roster, fleet, transaction);
    bool over = is_over(&round);
    if (over)
        turn(&round);
    roster_free(&round.roster);
    rows_free(round.parts.items);
    free(round.version);
    rows_free(prefetch);
    return over ? fleet_publish(fleet, transaction, error) : db_finish(transaction, error);
}
