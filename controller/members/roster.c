#include "controller/members/roster.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/core/fields.h"
#include "controller/core/timestamp.h"
#include "controller/db/enrolments.h"
#include "controller/db/layouts.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/surrogates.h"
#include "controller/members/enrolment.h"
#include "controller/members/presence.h"
#include "controller/push/manifest.h"
#include "controller/usage/accounts.h"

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

static struct member read_member(struct fleet *fleet, const json_t *row)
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

static json_t *describe(const struct member *member, struct account_sums sums)
{
    static const char *const gauges[] = {"capacity",       "static_capacity", "static_bytes",
                                         "static_objects", "dynamic_bytes",   "dynamic_objects"};
    static const char *const optional[] = {"bandwidth_bps", "clock_skew_ms", "load", "public"};
    json_t *view = json_pack(
        "{ss ss ss ss ss ss? sb}", "name", member->name, "state", member_state_names[member->state],
        "version", field_text(member->status, "version"), "peer_address", member->peer_address,
        "last_report", timestamp_format(member->last_report).text, "key_id", member->key_id,
        "drained", member->drained);
    for (size_t i = 0; i < COUNT_OF(optional); i++) {
        json_t *value = json_object_get(member->status, optional[i]);
        json_object_set(view, optional[i], value ? value : json_null());
    }
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        json_object_set_new(view, gauges[i],
                            json_integer(field_integer(member->status, gauges[i])));
    return accounts_describe(view, accounts_of(sums, member->name));
}

json_t *roster_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct account_sums sums = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_TOGETHER);
    json_t *list = json_array();
    for (size_t i = 0; i < roster.count && (int64_t)json_array_size(list) < page.limit; i++)
        if (strcmp(roster.members[i].name, page.after) > 0)
            json_array_append_new(list, describe(&roster.members[i], sums));
    free(sums.items);
    roster_free(&roster);
    return fleet_finish_read(transaction, list, fault);
}

static bool refuse_stranger(const char *name, struct fault *fault)
{
    return REFUSE(fault, FAULT_ABSENT, "no surrogate named \"%s\" has joined", name);
}

static json_t *find_row(struct transaction *transaction, const char *name, struct fault *fault)
{
    json_t *row = db_surrogate(transaction, name);
    if (!row)
        refuse_stranger(name, fault);
    return row;
}

json_t *roster_show(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *row = find_row(transaction, name, fault);
    json_t *view = NULL;
    if (row) {
        struct member member = read_member(fleet, row);
        struct account_sums sums = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_TOGETHER);
        view = describe(&member, sums);
        free(sums.items);
    }
    json_decref(row);
    return fleet_finish_read(transaction, view, fault);
}

json_t *roster_rtts(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return fleet_finish_read(transaction, json_pack("{so}", "rtt_ms", db_rtts(transaction)), fault);
}

bool roster_is_absent(struct fleet *fleet, struct transaction *transaction, const char *name,
                      int64_t joined)
{
    json_t *row = db_surrogate(transaction, name);
    bool first_report_due = field_integer(row, "last_report") < joined &&
                            (llabs(clock_wall() - joined) < FLEET_DOWN_AFTER ||
                             clock_steady() - fleet->started < FLEET_DOWN_AFTER);
    bool absent = !first_report_due && (!row || read_member(fleet, row).absent);
    json_decref(row);
    return absent;
}

bool roster_drain(struct fleet *fleet, const char *name, bool drained, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!db_set_drained(transaction, name, drained)) {
        refuse_stranger(name, fault);
        return fleet_abandon(transaction, fault);
    }
    if (!fleet_publish(fleet, transaction, &fault->error))
        return false;
    log_info("surrogate %s is %s", name, drained ? "drained" : "no longer drained");
    return true;
}

bool roster_remove(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    json_t *row = db_surrogate(transaction, name);
    bool known = enrolment_end(transaction, name) || row || refuse_stranger(name, fault);
    json_decref(row);
    if (!known)
        return fleet_abandon(transaction, fault);

    if (db_layout_has_surrogate(transaction, db_applied_placement(transaction).layout, name) ||
        db_pin_count(transaction) > 0)
        manifest_renew(transaction);
    db_drop_surrogate_replicas(transaction, name);
    db_forget_rtts_to(transaction, name);
    db_delete_surrogate(transaction, name);
    presence_forget(fleet, name);
    if (!fleet_publish(fleet, transaction, &fault->error))
        return false;
    log_info("surrogate %s was removed", name);
    return true;
}
