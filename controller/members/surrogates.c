#include "controller/members/surrogates.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/timestamp.h"
#include "controller/core/view.h"
#include "controller/db/enrolments.h"
#include "controller/db/layouts.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/members/enrolment.h"
#include "controller/members/presence.h"
#include "controller/members/roster.h"
#include "controller/usage/accounts.h"

static json_t *describe(const struct member *member, struct account_sums sums)
{
    const struct member_status *status = member->status;
    // clang-format off
    json_t *view = json_pack("{ss ss ss ss ss ss? sb sO? so? sO? sO? sI sI sI sI sI sI}",
        "name", member->name,
        "state", member_state_names[member->state],
        "version", status->version,
        "peer_address", member->peer_address,
        "last_report", timestamp_format(member->last_report).text,
        "key_id", member->key_id,
        "drained", member->drained,
        "bandwidth_bps", status->bandwidth_bps,
        "clock_skew_ms", status->skew.ms.is_set ? json_integer(status->skew.ms.value) : NULL,
        "load", status->load,
        "public", status->public,
        "capacity", (json_int_t)status->capacity.value,
        "static_capacity", (json_int_t)status->static_capacity.value,
        "static_bytes", (json_int_t)status->static_bytes.value,
        "static_objects", (json_int_t)status->static_objects.value,
        "dynamic_bytes", (json_int_t)status->dynamic_bytes.value,
        "dynamic_objects", (json_int_t)status->dynamic_objects.value);
    // clang-format on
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
        if (page_admits(page, roster.members[i].name))
            json_array_append_new(list, describe(&roster.members[i], sums));
    free(sums.items);
    roster_free(&roster);
    return fleet_finish_read(transaction, list, fault);
}

static bool refuse_stranger(const char *name, struct fault *fault)
{
    return REFUSE(fault, FAULT_ABSENT, "no surrogate named \"%s\" has joined", name);
}

json_t *surrogates_show(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load_one(&roster, fleet, transaction, name);
    json_t *view = NULL;
    if (roster.count) {
        struct account_sums sums = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_TOGETHER);
        view = describe(roster.members, sums);
        free(sums.items);
    } else {
        refuse_stranger(name, fault);
    }
    roster_free(&roster);
    return fleet_finish_read(transaction, view, fault);
}

json_t *surrogates_rtts(struct fleet *fleet, struct rtt_filter filter, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct rtt_rows rtts = db_filtered_rtts(transaction, filter);
    json_t *table = json_object();
    json_t *down = json_array();
    for (const struct member *member = roster.members;
         member && member < roster.members + roster.count; member++) {
        if (strcasestr(member->name, filter.asker))
            json_object_set_new(table, member->name, json_object());
        if (member->state == MEMBER_DOWN)
            json_array_append_new(down, json_string(member->name));
    }
    for (size_t i = 0; i < rtts.count; i++) {
        const struct rtt_row *rtt = &rtts.items[i];
        json_object_set_new(json_object_get(table, rtt->asker), rtt->target,
                            json_real((double)rtt->time / MILLISECOND));
    }
    rows_free(rtts.items);
    roster_free(&roster);
    json_t *reply =
        json_pack("{so sO*}", "rtt_ms", table, "down", json_array_size(down) ? down : NULL);
    json_decref(down);
    if (filter.most_origins < INT64_MAX)
        json_object_set_new(reply, "origins", json_integer(db_origin_count(transaction, filter)));
    return fleet_finish_read(transaction, reply, fault);
}

bool surrogates_drain(struct fleet *fleet, const char *name, bool drained, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!db_set_drained(transaction, name, drained)) {
        refuse_stranger(name, fault);
        return fleet_abandon(transaction, fault);
    }
    if (!fleet_publish_member(fleet, transaction, name, &fault->error))
        return false;
    log_info("surrogate %s is %s", name, drained ? "drained" : "no longer drained");
    return true;
}

bool surrogates_remove(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    bool known = enrolment_end(fleet, transaction, name) || db_has_surrogate(transaction, name) ||
                 refuse_stranger(name, fault);
    if (!known)
        return fleet_abandon(transaction, fault);

    if (db_layout_has_surrogate(transaction, db_applied_placement(transaction).layout, name) ||
        db_pin_count(transaction) > 0)
        manifest_renew(transaction);
    db_drop_surrogate_replicas(transaction, name);
    db_forget_rtts_to(transaction, name);
    db_delete_surrogate(transaction, name);
    presence_forget(fleet, name);
    if (!fleet_publish_member(fleet, transaction, name, &fault->error))
        return false;
    log_info("surrogate %s was removed", name);
    return true;
}
