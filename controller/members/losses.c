#include "controller/members/losses.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/protocol/fleet.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"

bool losses_include(const struct fleet *fleet, const struct member *member)
{
    int64_t grace = fleet->settings->lost_after;
    int64_t since = fleet->in_touch_since;
    return grace && since && member->absent && clock_steady() - since >= grace &&
           llabs(clock_wall() - member->last_report) >= FLEET_DOWN_AFTER + grace;
}

/*
 * When most surrogates fall silent, it is more likely the controller that is cut off. So the grace
 * runs only while it hears half of them, and begins again when they return one after another.
 */
static void note_touch(struct fleet *fleet, const struct roster *roster)
{
    size_t heard = 0;
    for (size_t i = 0; i < roster->count; i++)
        heard += roster->members[i].state != MEMBER_DOWN;
    if (heard == 0 || 2 * heard < roster->count)
        fleet->in_touch_since = 0;
    else if (!fleet->in_touch_since)
        fleet->in_touch_since = clock_steady();
}

bool losses_notice(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    note_touch(fleet, &roster);
    int64_t layout = db_applied_placement(transaction).layout;
    for (size_t i = 0; i < roster.count && clock_steady() >= fleet->next_loss_check; i++) {
        const struct member *member = &roster.members[i];
        if (!losses_include(fleet, member) ||
            !db_layout_has_surrogate(transaction, layout, member->name))
            continue;
        log_warning("surrogate %s has been down for %s, so its replicas are placed anew",
                    member->name, units_format_time(fleet->settings->lost_after).text);
        fleet->next_loss_check = clock_steady() + fleet->settings->lost_after; /* should it fail */
        fleet->has_loss = true;
        fleet_announce(fleet, &fleet->placement_queued);
    }
    roster_free(&roster);
    return db_finish(transaction, error);
}
