#include "controller/fleet/roster.h"

#include <stdlib.h>
#include <string.h>

#include "common/fleet.h"
#include "common/log.h"
#include "common/memory.h"
#include "controller/fleet/accounts.h"
#include "controller/fleet/fields.h"
#include "controller/fleet/manifest.h"
#include "controller/fleet/presence.h"
#include "controller/fleet/timestamp.h"
#include "controller/state/layouts.h"
#include "controller/state/pins.h"
#include "controller/state/placements.h"
#include "controller/state/surrogates.h"

static const char *const state_names[] = {
    [MEMBER_UP] = "up",
    [MEMBER_DRAINING] = "draining",
    [MEMBER_DOWN] = "down",
};

static enum member_state reported_state(const json_t *status)
{
    for (size_t i = 0; i < COUNT_OF(state_names); i++)
        if (strcmp(field_text(status, "state"), state_names[i]) == 0)
            return (enum member_state)i;
    return MEMBER_UP;
}

static struct member read_member(struct fleet *fleet, const json_t *row)
{
    struct member member = {
        .name = field_text(row, "name"),
        .peer_address = field_text(row, "peer_address"),
        .last_report = field_integer(row, "last_report"),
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
    member.absent = reported == MEMBER_DOWN || (!heard && !may_yet_report);
    return member;
}

void roster_load(struct roster *roster, struct fleet *fleet, struct transaction *transaction)
{
    roster->rows = state_surrogates(transaction);
    roster->count = json_array_size(roster->rows);
    roster->members = memory_zeroed(roster->count, sizeof *roster->members);
    for (size_t i = 0; i < roster->count; i++)
        roster->members[i] = read_member(fleet, json_array_get(roster->rows, i));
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

static json_t *describe(const struct member *member, const json_t *sums)
{
    static const char *const gauges[] = {"capacity",       "static_capacity", "static_bytes",
                                         "static_objects", "dynamic_bytes",   "dynamic_objects"};
    json_t *view =
        json_pack("{ss ss ss ss ss sO?}", "name", member->name, "state", state_names[member->state],
                  "version", field_text(member->status, "version"), "peer_address",
                  member->peer_address, "last_report", timestamp_format(member->last_report).text,
                  "bandwidth_bps", json_object_get(member->status, "bandwidth_bps"));
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        json_object_set_new(view, gauges[i],
                            json_integer(field_integer(member->status, gauges[i])));
    accounts_describe(view, json_object_get(sums, member->name));
    return view;
}

json_t *roster_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = state_read(fleet->state);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *sums = state_sum_accounts(transaction, ALL_ACCOUNTS);
    json_t *list = json_array();
    for (size_t i = 0; i < roster.count && (int64_t)json_array_size(list) < page.limit; i++)
        if (strcmp(roster.members[i].name, page.after) > 0)
            json_array_append_new(list, describe(&roster.members[i], sums));
    json_decref(sums);
    roster_free(&roster);
    return fleet_finish_read(transaction, list, fault);
}

static json_t *find_row(struct transaction *transaction, const char *name, struct fault *fault)
{
    json_t *row = state_surrogate(transaction, name);
    if (!row)
        fault_set(fault, FAULT_ABSENT, "no surrogate named \"%s\" has joined", name);
    return row;
}

json_t *roster_show(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = state_read(fleet->state);
    json_t *row = find_row(transaction, name, fault);
    json_t *view = NULL;
    if (row) {
        struct member member = read_member(fleet, row);
        json_t *sums = state_sum_accounts(transaction, ALL_ACCOUNTS);
        view = describe(&member, sums);
        json_decref(sums);
    }
    json_decref(row);
    return fleet_finish_read(transaction, view, fault);
}

json_t *roster_rtts(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = state_read(fleet->state);
    return fleet_finish_read(transaction, json_pack("{so}", "rtt_ms", state_rtts(transaction)),
                             fault);
}

bool roster_remove(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = state_write(fleet->state, SURVIVES_POWER_CUT);
    json_t *row = find_row(transaction, name, fault);
    bool removable = row && (read_member(fleet, row).state == MEMBER_DOWN ||
                             REFUSE(fault, FAULT_CONFLICT,
                                    "surrogate \"%s\" is running and would join again; "
                                    "stop it first",
                                    name));
    json_decref(row);
    if (!removable)
        return fleet_abandon(transaction, fault);

    if (state_layout_has_surrogate(transaction, state_applied_placement(transaction).layout,
                                   name) ||
        state_pin_count(transaction) > 0)
        manifest_renew(transaction);
    state_drop_surrogate_replicas(transaction, name);
    state_forget_rtts_to(transaction, name);
    state_delete_surrogate(transaction, name);
    presence_forget(fleet, name);
    if (!fleet_publish(fleet, transaction, &fault->error))
        return false;
    log_info("surrogate %s was removed", name);
    return true;
}
