#include "controller/status/metrics.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/core/fields.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/push/rollout.h"
#include "controller/sites/certificates.h"
#include "controller/status/problems.h"
#include "controller/usage/accounts.h"

/* A gauge from a field of JSON. */
struct reading {
    const char *field;
    const char *name;
    double per_unit;
    const char *help;
};

static void add_reading(struct metrics *metrics, const char *const *labels,
                        const struct reading *reading, const json_t *source)
{
    if (field_is_set(source, reading->field))
        metrics_add_real(metrics, labels, field_number(source, reading->field) / reading->per_unit);
}

static void write_states(struct metrics *metrics, const struct roster *roster)
{
    metrics_begin(metrics, "surrogate_state", "gauge", "1 for the state that a surrogate is in");
    for (const struct member *one = roster->members; one < roster->members + roster->count; one++)
        for (enum member_state state = 0; state <= MEMBER_DOWN; state++)
            metrics_add(metrics, LABELS("surrogate", one->name, "state", member_state_names[state]),
                        one->state == state);
}

static void write_reported(struct metrics *metrics, const struct roster *roster)
{
    static const struct reading sampling[] = {
        {"capacity", "surrogate_capacity_bytes", 1, "The size that its store may reach"},
        {"static_bytes", "surrogate_static_bytes", 1, "Body bytes in its static partition"},
        {"dynamic_bytes", "surrogate_dynamic_bytes", 1, "Body bytes in its dynamic partition"},
        {"load", "surrogate_load_ratio", 1, "Its busiest worker's load, from 0 to 1"},
        {"clock_skew_ms", "surrogate_clock_skew_seconds", 1000, "Its clock less the controller's"},
    };
    for (const struct reading *reading = sampling; reading < sampling + COUNT_OF(sampling);
         reading++) {
        metrics_begin(metrics, reading->name, "gauge", reading->help);
        for (size_t i = 0; i < roster->count; i++)
            add_reading(metrics, LABELS("surrogate", roster->members[i].name), reading,
                        roster->members[i].status);
    }
}

static void write_problems(struct metrics *metrics, struct fleet *fleet,
                           struct transaction *transaction, const struct roster *roster)
{
    json_t *problems = problems_list(fleet, transaction, roster);
    metrics_gauge(metrics, "problems", "How many problems the status names",
                  (int64_t)json_array_size(problems));
    metrics_begin(metrics, "problem", "gauge", "1 for each problem that the status names");
    json_t *written = json_object();
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const char *kind = field_text(json_array_get(problems, i), "kind");
        const char *subject = field_text(json_array_get(problems, i), "subject");
        char *series = memory_format("%s %s", subject, kind);
        if (!json_object_get(written, series))
            metrics_add(metrics, LABELS("kind", kind, "subject", subject), 1);
        json_object_set_new(written, series, json_true());
        free(series);
    }
    /* So that the family exists while all is well, and a rule that names it can be checked. */
    if (!json_object_get(written, " controller_disk"))
        metrics_add(metrics, LABELS("kind", "controller_disk", "subject", ""), 0);
    json_decref(written);
    json_decref(problems);
}

static void write_utility(struct metrics *metrics, struct account_sums surrogates,
                          struct account_sums sites)
{
    metrics_begin(metrics, "utility_ratio", "gauge", "The surrogates' mean utility, from 0 to 1");
    metrics_add_real(metrics, NULL, accounts_utility(surrogates));
    metrics_begin(metrics, "surrogate_utility_ratio", "gauge", "A surrogate's utility");
    for (struct account_sum *one = surrogates.items; one < surrogates.items + surrogates.count;
         one++)
        metrics_add_real(metrics, LABELS("surrogate", one->surrogate),
                         accounts_utility((struct account_sums){one, 1}));
    metrics_begin(metrics, "site_utility_ratio", "gauge", "The surrogates' mean utility to a site");
    while (sites.count) {
        struct account_sums site = accounts_cut_site(&sites);
        metrics_add_real(metrics, LABELS("site", site.items->site), accounts_utility(site));
    }
}

/* By one of the two at a time: by both, there would be their product. */
static void write_traffic(struct metrics *metrics, struct transaction *transaction)
{
    struct account_sums surrogates = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_TOGETHER);
    struct account_sums sites = db_sum_accounts(transaction, ALL_ACCOUNTS, SITES_APART);
    write_utility(metrics, surrogates, sites);
    size_t site_count = 0;
    for (struct account_sums rest = sites; rest.count; site_count++) {
        struct account_sums site = accounts_cut_site(&rest);
        sites.items[site_count] = site.items[0];
        for (size_t i = 1; i < site.count; i++)
            account_sum_add(&sites.items[site_count], &site.items[i]);
    }
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        metrics_begin_counter(metrics, "surrogate_", counter);
        for (size_t i = 0; i < surrogates.count; i++)
            metrics_add_counter(metrics, LABELS("surrogate", surrogates.items[i].surrogate),
                                counter, surrogates.items[i].totals[counter]);
        metrics_begin_counter(metrics, "site_", counter);
        for (size_t i = 0; i < site_count; i++)
            metrics_add_counter(metrics, LABELS("site", sites.items[i].site), counter,
                                sites.items[i].totals[counter]);
    }
    free(sites.items);
    free(surrogates.items);
}

static void write_placement(struct metrics *metrics, struct fleet *fleet,
                            struct transaction *transaction)
{
    static const struct reading sampling[] = {
        {"cost_ms", "placement_cost_seconds", 1000, "The current placement's predicted latency"},
        {"bound_ms", "placement_bound_seconds", 1000, "The latency that no placement beats"},
        {"held", "push_held_objects", 1, "Pushed objects that surrogates hold"},
        {"pending", "push_pending_objects", 1, "Pushed objects that they have yet to try"},
        {"failed", "push_failed_objects", 1, "Pushed objects that they could not get"},
    };
    json_t *brief = rollout_brief(fleet, transaction);
    for (size_t i = 0; i < COUNT_OF(sampling); i++) {
        metrics_begin(metrics, sampling[i].name, "gauge", sampling[i].help);
        add_reading(metrics, NULL, &sampling[i], brief);
    }
    json_decref(brief);
}

static void write_purge_lags(struct metrics *metrics, struct transaction *transaction)
{
    json_t *lags = db_purge_lags(transaction);
    metrics_begin(metrics, "surrogate_purge_lag_seconds", "gauge",
                  "The age of the oldest purge that it has not confirmed, or 0");
    for (size_t i = 0; i < json_array_size(lags); i++) {
        const json_t *lag = json_array_get(lags, i);
        int64_t age = field_is_set(lag, "since") ? clock_wall() - field_integer(lag, "since") : 0;
        metrics_add_time(metrics, LABELS("surrogate", field_text(lag, "name")), llabs(age));
    }
    json_decref(lags);
}

static void write_sites(struct metrics *metrics, struct transaction *transaction)
{
    metrics_gauge(metrics, "sites", "The sites that it serves", db_site_count(transaction));
    metrics_begin(metrics, "site_certificate_expiry_timestamp_seconds", "gauge",
                  "When a site's certificate expires, since 1970");
    json_t *expiries = certificates_expiries(transaction);
    const char *site;
    json_t *expiry;
    json_object_foreach (expiries, site, expiry)
        metrics_add_time(metrics, LABELS("site", site), json_integer_value(expiry));
    json_decref(expiries);
}

bool fleet_metrics_write(struct fleet *fleet, struct metrics *metrics, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    write_states(metrics, &roster);
    write_reported(metrics, &roster);
    write_problems(metrics, fleet, transaction, &roster);
    roster_free(&roster);
    write_purge_lags(metrics, transaction);
    write_traffic(metrics, transaction);
    write_placement(metrics, fleet, transaction);
    write_sites(metrics, transaction);
    metrics_gauge(metrics, "database_bytes", "The size of its database", db_size(transaction));
    metrics_begin(metrics, "write_failures_total", "counter", "Writes that the database refused");
    metrics_add(metrics, NULL, db_write_failures(fleet->db));
    return db_finish(transaction, error);
}
