#include "controller/members/roster.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/core/fields.h"
#include "controller/db/surrogates.h"
#include "controller/members/presence.h"

const char *const member_state_names[MEMBER_DOWN + 1] = {
    [MEMBER_UP] = "up",
    [MEMBER_DRAINING] = "draining",
    [MEMBER_DOWN] = "down",
};

static enum member_state reported_state(const json_t *status)
{
    for (size_t i = 0; i < COUNT_OF(member_state_names); i++)
        if (strcmp(field_text(status, "state"), member_state_names[i]) == 0)
            return (enum member_state)i;
    return MEMBER_UP;
}

struct member roster_read_member(struct fleet *fleet, const json_t *row)
{
    struct member member = {
        .name = field_text(row, "name"),
        .peer_address = field_text(row, "peer_address"),
        .last_report = field_integer(row, "last_report"),
        .key_id = json_string_value(json_object_get(row, "key_id")),
        .drained = field_is_true(row, "drained"),
        .status = json_object_get(row, "status"),
    };
    enum presence presence = presence_of(fleet, member.name);
    bool may_yet_report =
        presence == PRESENCE_UNKNOWN && clock_steady() - fleet->started < FLEET_DOWN_AFTER;
    bool heard =
        presence == PRESENCE_HEARD || (presence == PRESENCE_UNKNOWN &&
                                       llabs(clock_wall() - member.last_report) < FLEET_DOWN_AFTER);
    enum member_state reported = reported_state(member.status);
    member.state = heard ? reported : MEMBER_DOWN;
    if (member.state == MEMBER_UP && member.drained)
        member.state = MEMBER_DRAINING;
    member.absent = reported == MEMBER_DOWN || (!heard && !may_yet_report);
    return member;
}

void roster_load(struct roster *roster, struct fleet *fleet, struct transaction *transaction)
{
    roster->rows = db_surrogates(transaction);
    roster->count = json_array_size(roster->rows);
    roster->members = memory_zeroed(roster->count, sizeof *roster->members);
    for (size_t i = 0; i < roster->count; i++)
        roster->members[i] = roster_read_member(fleet, json_array_get(roster->rows, i));
}

void roster_free(struct roster *roster)
{
    free(roster->members);
    json_decref(roster->rows);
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
    json_t *row = db_surrogate(transaction, name);
    bool first_report_due = field_integer(row, "last_report") < joined &&
                            (llabs(clock_wall() - joined) < FLEET_DOWN_AFTER ||
                             clock_steady() - fleet->started < FLEET_DOWN_AFTER);
    bool absent = !first_report_due && (!row || roster_read_member(fleet, row).absent);
    json_decref(row);
    return absent;
}
