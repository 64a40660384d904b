#include "controller/members/roster.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/members/presence.h"

static struct member read_member(struct fleet *fleet, const struct surrogate_row *row,
                                 const struct member_status *status)
{
    struct member member = {
        .name = row->name,
        .peer_address = row->peer_address,
        .last_report = row->last_report,
        .key_id = row->key_id,
        .drained = row->drained,
        .status = status,
    };
    enum presence presence = presence_of(fleet, member.name);
    bool may_yet_report =
        presence == PRESENCE_UNKNOWN && clock_steady() - fleet->started < FLEET_DOWN_AFTER;
    bool heard =
        presence == PRESENCE_HEARD || (presence == PRESENCE_UNKNOWN &&
                                       llabs(clock_wall() - member.last_report) < FLEET_DOWN_AFTER);
    member.state = heard ? status->state : MEMBER_DOWN;
    if (member.state == MEMBER_UP && member.drained)
        member.state = MEMBER_DRAINING;
    member.absent = status->state == MEMBER_DOWN || (!heard && !may_yet_report);
    return member;
}

/* Takes over the rows. */
static void load(struct roster *roster, struct fleet *fleet, struct surrogate_rows rows)
{
    *roster = (struct roster){
        .members = memory_zeroed(rows.count, sizeof *roster->members),
        .count = rows.count,
        .rows = rows,
        .statuses = memory_zeroed(rows.count, sizeof *roster->statuses),
    };
    for (size_t i = 0; i < rows.count; i++) {
        roster->statuses[i] = member_status_read(rows.items[i].status);
        roster->members[i] = read_member(fleet, &rows.items[i], &roster->statuses[i]);
    }
}

void roster_load(struct roster *roster, struct fleet *fleet, struct transaction *transaction)
{
    load(roster, fleet, db_surrogates(transaction));
}

void roster_load_one(struct roster *roster, struct fleet *fleet, struct transaction *transaction,
                     const char *name)
{
    struct surrogate_row *row = db_surrogate(transaction, name);
    load(roster, fleet, (struct surrogate_rows){row, row != NULL});
}

void roster_free(struct roster *roster)
{
    free(roster->members);
    for (size_t i = 0; i < roster->rows.count; i++)
        member_status_free(&roster->statuses[i]);
    free(roster->statuses);
    rows_free(roster->rows.items);
    *roster = (struct roster){0};
}

static int compare_with_member(const void *name, const void *member)
{
    return strcmp(name, ((const struct member *)member)->name);
}

const struct member *roster_find(const struct roster *roster, const char *name)
{
    return bsearch(name, roster->members, roster->count, sizeof *roster->members,
                   compare_with_member);
}

bool roster_require(const struct roster *roster, const json_t *names, struct fault *fault)
{
    if (json_is_array(names) && json_array_size(names) == 0)
        return REFUSE(fault, FAULT_INVALID, "surrogates: is empty; leave it out to mean all");
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        if (!roster_find(roster, name))
            return REFUSE(fault, FAULT_ABSENT,
                          "surrogates[%zu]: no surrogate named \"%s\" has joined", i, name);
    }
    return true;
}

bool roster_is_absent(struct fleet *fleet, struct transaction *transaction, const char *name,
                      int64_t joined)
{
    struct roster roster;
    roster_load_one(&roster, fleet, transaction, name);
    const struct member *member = roster_find(&roster, name);
    bool first_report_due = (member ? member->last_report : 0) < joined &&
                            (llabs(clock_wall() - joined) < FLEET_DOWN_AFTER ||
                             clock_steady() - fleet->started < FLEET_DOWN_AFTER);
    bool absent = !first_report_due && (!member || member->absent);
    roster_free(&roster);
    return absent;
}
