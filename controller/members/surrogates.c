#include "controller/members/surrogates.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/core/fields.h"
#include "controller/core/timestamp.h"
#include "controller/core/view.h"
#include "controller/db/enrolments.h"
#include "controller/db/layouts.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/surrogates.h"
#include "controller/members/enrolment.h"
#include "controller/members/presence.h"
#include "controller/members/roster.h"
#include "controller/usage/accounts.h"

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

json_t *surrogates_list(struct fleet *fleet, struct page page, struct fault *fault)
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

json_t *surrogates_show(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *row = find_row(transaction, name, fault);
    json_t *view = NULL;
    if (row) {
        struct member member = roster_read_member(fleet, row);
        struct account_sums sums = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_TOGETHER);
        view = describe(&member, sums);
        free(sums.items);
    }
    json_decref(row);
    return fleet_finish_read(transaction, view, fault);
}

json_t *surrogates_rtts(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return fleet_finish_read(transaction, json_pack("{so}", "rtt_ms", db_rtts(transaction)), fault);
}

bool surrogates_drain(struct fleet *fleet, const char *name, bool drained, struct fault *fault)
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

bool surrogates_remove(struct fleet *fleet, const char *name, struct fault *fault)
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
