#include "controller/status/metrics.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/acme/issuance.h"
#include "controller/db/placements.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/push/rollout.h"
#include "controller/sites/certificates.h"
#include "controller/status/controllers.h"
#include "controller/status/problems.h"
#include "controller/usage/accounts.h"

struct gauge {
    const char *name;
    const char *help;
};

/* NAN stands for a value that is not known, and leaves its series out. */
static void add_known(struct metrics *metrics, const char *const *labels, double value)
{
    if (!isnan(value))
        metrics_add_real(metrics, labels, value);
}

static double known(struct optional_integer number)
{
    return number.is_set ? (double)number.value : NAN;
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
    static const struct gauge gauges[] = {
        {"surrogate_capacity_bytes", "The size that its store may reach"},
        {"surrogate_static_bytes", "Body bytes in its static partition"},
        {"surrogate_dynamic_bytes", "Body bytes in its dynamic partition"},
        {"surrogate_load_ratio", "Its busiest worker's load, from 0 to 1"},
        {"surrogate_clock_skew_seconds", "Its clock less the controller's"},
    };
    for (size_t gauge = 0; gauge < COUNT_OF(gauges); gauge++) {
        metrics_begin(metrics, gauges[gauge].name, "gauge", gauges[gauge].help);
        for (size_t i = 0; i < roster->count; i++) {
            const struct member_status *status = roster->members[i].status;
            double values[COUNT_OF(gauges)] = {
                known(status->capacity),       known(status->static_bytes),
                known(status->dynamic_bytes),  status->load ? json_number_value(status->load) : NAN,
                known(status->skew.ms) / 1000,
            };
            add_known(metrics, LABELS("surrogate", roster->members[i].name), values[gauge]);
        }
    }
}

static void write_problems(struct metrics *metrics, struct fleet *fleet,
                           struct transaction *transaction, const struct roster *roster)
{
    struct fleet_problems problems = problems_list(fleet, transaction, roster);
    metrics_gauge(metrics, "problems", "How many problems the status names",
                  (int64_t)problems.count);
    metrics_begin(metrics, "problem", "gauge", "1 for each problem that the status names");
    json_t *written = json_object();
    for (size_t i = 0; i < problems.count; i++) {
        const char *kind = problems.items[i].kind;
        const char *subject = problems.items[i].subject;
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
    problems_free(&problems);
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

static void write_statuses(struct metrics *metrics, struct account_sums surrogates,
                           struct account_sums sites)
{
    metrics_begin(metrics, "surrogate_statuses_total", "counter", "Its replies, by their status");
    for (size_t i = 0; i < surrogates.count; i++)
        metrics_add_status_counters(metrics, "surrogate", surrogates.items[i].surrogate,
                                    surrogates.items[i].totals);
    metrics_begin(metrics, "site_statuses_total", "counter", "A site's replies, by their status");
    for (size_t i = 0; i < sites.count; i++)
        metrics_add_status_counters(metrics, "site", sites.items[i].site, sites.items[i].totals);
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
    for (enum counter counter = 0; counter < COUNTER_PLAIN_COUNT; counter++) {
        metrics_begin_counter(metrics, "surrogate_", counter);
        for (size_t i = 0; i < surrogates.count; i++)
            metrics_add_counter(metrics, LABELS("surrogate", surrogates.items[i].surrogate),
                                counter, surrogates.items[i].totals[counter]);
        metrics_begin_counter(metrics, "site_", counter);
        for (size_t i = 0; i < site_count; i++)
            metrics_add_counter(metrics, LABELS("site", sites.items[i].site), counter,
                                sites.items[i].totals[counter]);
    }
    write_statuses(metrics, surrogates, (struct account_sums){sites.items, site_count});
    free(sites.items);
    free(surrogates.items);
}

static void write_placement(struct metrics *metrics, struct fleet *fleet,
                            struct transaction *transaction)
{
    struct placement_row *row = db_placement(transaction, db_applied_placement(transaction).id);
    struct push_totals push = rollout_totals(fleet, transaction);
    const struct {
        struct gauge gauge;
        double value;
    } figures[] = {
        {{"placement_cost_seconds", "The current placement's predicted latency"},
         row ? row->digest.cost_ms / 1000 : NAN},
        {{"placement_bound_seconds", "The latency that no placement beats"},
         row ? row->digest.bound_ms / 1000 : NAN},
        {{"push_held_objects", "Pushed objects that surrogates hold"}, (double)push.held},
        {{"push_pending_objects", "Pushed objects that they have yet to try"},
         (double)push.pending},
        {{"push_failed_objects", "Pushed objects that they could not get"}, (double)push.failed},
    };
    for (size_t i = 0; i < COUNT_OF(figures); i++) {
        metrics_begin(metrics, figures[i].gauge.name, "gauge", figures[i].gauge.help);
        add_known(metrics, NULL, row ? figures[i].value : NAN);
    }
    rows_free(row);
}

static void write_purge_lags(struct metrics *metrics, struct transaction *transaction)
{
    struct lag_rows lags = db_purge_lags(transaction);
    metrics_begin(metrics, "surrogate_purge_lag_seconds", "gauge",
                  "The age of the oldest purge that it has not confirmed, or 0");
    for (size_t i = 0; i < lags.count; i++) {
        const struct lag_row *lag = &lags.items[i];
        int64_t age = lag->since.is_set ? clock_wall() - lag->since.value : 0;
        metrics_add_time(metrics, LABELS("surrogate", lag->name), llabs(age));
    }
    rows_free(lags.items);
}

static void add_expiry(void *metrics, const char *site, int64_t start, int64_t expiry)
{
    (void)start;
    metrics_add_time(metrics, LABELS("site", site), expiry);
}

static void write_sites(struct metrics *metrics, struct fleet *fleet,
                        struct transaction *transaction)
{
    metrics_gauge(metrics, "sites", "The sites that it serves", db_site_count(transaction));
    metrics_begin(metrics, "site_certificate_expiry_timestamp_seconds", "gauge",
                  "When a site's certificate expires, since 1970");
    certificates_walk(transaction, add_expiry, metrics);
    certificates_walk_obtained(fleet, transaction, CERTIFICATES_ALL, add_expiry, metrics);
    acme_board_write_metrics(issuance_board(fleet), metrics);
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
    write_sites(metrics, fleet, transaction);
    struct controller_counts counts;
    json_decref(controllers_list(fleet, transaction, &counts));
    metrics_gauge(metrics, "standbys", "The controllers that are ready to take over",
                  counts.standing_by);
    metrics_gauge(metrics, "database_bytes", "The size of its database", db_size(transaction));
    metrics_total(metrics, "write_failures_total", "Writes that the database refused",
                  db_write_failures(fleet->db));
    return db_finish(transaction, error);
}
