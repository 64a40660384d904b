#include "controller/status/status.h"

#include <math.h>

#include "common/base/timestamp.h"
#include "controller/db/placements.h"
#include "controller/db/sites.h"
#include "controller/placer/algorithm_choice.h"
#include "controller/push/rollout.h"
#include "controller/status/controllers.h"
#include "controller/status/problems.h"
#include "controller/usage/accounts.h"

static json_t *list_texts(struct fleet *fleet, struct transaction *transaction,
                          const struct roster *roster, const struct caller *caller)
{
    struct fleet_problems problems = caller_tenant(caller)
                                         ? problems_of_tenant(fleet, transaction, roster, caller)
                                         : problems_list(fleet, transaction, roster);
    json_t *texts = json_array();
    for (size_t i = 0; i < problems.count; i++)
        json_array_append(texts, problems.items[i].text);
    problems_free(&problems);
    return texts;
}

static json_t *count_states(const struct roster *roster)
{
    int counts[MEMBER_DOWN + 1] = {0};
    for (size_t i = 0; i < roster->count; i++)
        counts[roster->members[i].state]++;
    return json_pack("{si si si}", "up", counts[MEMBER_UP], "draining", counts[MEMBER_DRAINING],
                     "down", counts[MEMBER_DOWN]);
}

static json_t *name_next_step(struct transaction *transaction, const struct roster *roster,
                              int64_t sites, const char *tenant)
{
    if (!roster->count && !tenant)
        return json_string("add_surrogate");
    if (!sites)
        return json_string("add_site");
    return db_has_accounts(transaction, (struct account_filter){.tenant = tenant})
               ? NULL
               : json_string("send_traffic");
}

static json_t *real_or_null(double value)
{
    return isnan(value) ? json_null() : json_real(value);
}

/* The applied placement in a few figures; NULL if there is none. */
static json_t *describe_placement(struct fleet *fleet, struct transaction *transaction)
{
    struct placement_row *row = db_placement(transaction, db_applied_placement(transaction).id);
    if (!row)
        return NULL;
    struct push_totals push = rollout_totals(fleet, transaction);
    // clang-format off
    json_t *view = json_pack("{sI ss ss so so sI sI sI}",
        "id", (json_int_t)row->id,
        "state", placement_state_names[row->state],
        "algorithm", row->algorithm,
        "cost_ms", real_or_null(row->digest.cost_ms),
        "bound_ms", real_or_null(row->digest.bound_ms),
        "held", (json_int_t)push.held,
        "pending", (json_int_t)push.pending,
        "failed", (json_int_t)push.failed);
    // clang-format on
    rows_free(row);
    return view;
}

json_t *status_show(struct fleet *fleet, const struct caller *caller, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    int64_t now = clock_wall();
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    const char *tenant = caller_tenant(caller);
    int64_t sites = tenant ? (int64_t)json_object_size(caller->sites) : db_site_count(transaction);
    struct account_filter hour = accounts_since(now - HOUR, now);
    struct account_filter month = accounts_since(grain_floor(GRAIN_MONTH, now), now);
    hour.tenant = month.tenant = tenant;
    struct algorithm_choice choice = algorithm_choice_read(fleet, transaction);
    // clang-format off
    json_t *status = json_pack("{ss ss so so? so sI ss so? so so}",
        "version", PACKAGE_VERSION,
        "time", timestamp_format(now).text,
        "problems", list_texts(fleet, transaction, &roster, caller),
        "next_step", name_next_step(transaction, &roster, sites, tenant),
        "surrogates", count_states(&roster),
        "sites", (json_int_t)sites,
        "algorithm", tenant ? "" : choice.name,
        "placement", tenant ? NULL : describe_placement(fleet, transaction),
        "last_hour", accounts_total(transaction, hour),
        "this_month", accounts_total(transaction, month));
    // clang-format on
    if (!tenant)
        json_object_set_new(status, "controllers",
                            controllers_list(fleet, transaction, &(struct controller_counts){0}));
    roster_free(&roster);
    return fleet_finish_read(transaction, status, fault);
}
