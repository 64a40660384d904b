#include "controller/usage/accounts.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/protocol/utility.h"
#include "controller/core/site_lookup.h"
#include "controller/db/accounts.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"

void accounts_book(struct transaction *transaction, const char *surrogate, const json_t *rows,
                   int64_t now)
{
    struct account *accounts = memory_zeroed(json_array_size(rows), sizeof *accounts);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        accounts[i].boot = field_text(row, "boot_id");
        accounts[i].site = field_text(row, "site");
        for (size_t counter = 0; counter < COUNTER_COUNT; counter++)
            accounts[i].totals[counter] = field_integer(row, counter_descriptions[counter].name);
    }
    db_raise_totals(transaction, surrogate, accounts, json_array_size(rows), now);
    free(accounts);
}

/* ---- Figures ---- */

static void set_ratio(json_t *view, const char *name, double part, double whole)
{
    json_object_set_new(view, name, whole > 0 ? json_real(part / whole) : json_null());
}

static void set_ratios(json_t *view, const int64_t totals[COUNTER_COUNT])
{
    double of[COUNTER_COUNT];
    for (size_t counter = 0; counter < COUNTER_COUNT; counter++)
        of[counter] = (double)totals[counter];
    double hits = of[COUNTER_STATIC_HITS] + of[COUNTER_DYNAMIC_HITS];
    double misses = of[COUNTER_PEER_MISSES] + of[COUNTER_ORIGIN_MISSES] + of[COUNTER_ERRORS];
    double sent = of[COUNTER_CLIENT_BYTES];
    set_ratio(view, "hit_ratio", hits, hits + misses);
    /* A report may be taken between the counting of the two. */
    set_ratio(view, "byte_hit_ratio", MIN(of[COUNTER_HIT_BYTES], sent), sent);
    set_ratio(view, "origin_offload", sent - of[COUNTER_ORIGIN_BYTES], sent);
    set_ratio(view, "mean_response_ms", of[COUNTER_RESPONSE_TIME] / MILLISECOND,
              of[COUNTER_RESPONSES]);
}

static json_t *describe_statuses(const int64_t totals[COUNTER_COUNT])
{
    json_t *statuses = json_object();
    for (enum counter counter = COUNTER_STATUS_2XX; counter <= COUNTER_STATUS_5XX; counter++)
        json_object_set_new(statuses, counter_status_class(counter), json_integer(totals[counter]));
    return statuses;
}

double accounts_utility(struct account_sums sums)
{
    double utilities = 0;
    double with_traffic = 0;
    for (const struct account_sum *sum = sums.items; sum < sums.items + sums.count; sum++) {
        double utility =
            utility_of(sum->totals[COUNTER_UPLOADED_BYTES], sum->totals[COUNTER_DOWNLOADED_BYTES]);
        utilities += isnan(utility) ? 0 : utility;
        with_traffic += !isnan(utility);
    }
    return with_traffic > 0 ? utilities / with_traffic : NAN;
}

json_t *accounts_describe(json_t *view, struct account_sums sums)
{
    struct account_sum total = {0};
    for (size_t i = 0; i < sums.count; i++)
        account_sum_add(&total, &sums.items[i]);
    for (size_t counter = 0; counter < COUNTER_PLAIN_COUNT; counter++)
        json_object_set_new(view, counter_descriptions[counter].name,
                            json_integer(total.totals[counter]));
    json_object_set_new(view, "statuses", describe_statuses(total.totals));
    set_ratios(view, total.totals);
    double utility = accounts_utility(sums);
    json_object_set_new(view, "utility", isnan(utility) ? json_null() : json_real(utility));
    return view;
}

static int compare_with_sum(const void *name, const void *sum)
{
    return strcmp(name, ((const struct account_sum *)sum)->surrogate);
}

struct account_sums accounts_of(struct account_sums sums, const char *surrogate)
{
    struct account_sum *own =
        bsearch(surrogate, sums.items, sums.count, sizeof *sums.items, compare_with_sum);
    return (struct account_sums){own ? own : sums.items, own != NULL};
}

struct account_sums accounts_cut_site(struct account_sums *rest)
{
    struct account_sums first = {.items = rest->items};
    while (first.count < rest->count &&
           strcmp(first.items[first.count].site, first.items->site) == 0)
        first.count++;
    *rest = (struct account_sums){rest->items + first.count, rest->count - first.count};
    return first;
}

struct account_filter accounts_since(int64_t start, int64_t now)
{
    return (struct account_filter){
        .window = grains_round((struct window){start, grain_next(GRAIN_HOUR, now + MINUTE)}, now)};
}

json_t *accounts_total(struct transaction *transaction, struct account_filter filter)
{
    struct account_sums sums = db_sum_accounts(transaction, filter, SITES_TOGETHER);
    json_t *total = accounts_describe(json_object(), sums);
    free(sums.items);
    return total;
}

/* ---- Tables ---- */

bool accounts_check_filter(struct transaction *transaction, struct account_filter filter,
                           struct fault *fault)
{
    if (filter.site && !db_has_site(transaction, filter.site) &&
        !db_has_accounts(transaction, (struct account_filter){.site = filter.site}))
        return sites_refuse_absent(filter.site, fault);
    if (!filter.surrogate ||
        db_has_accounts(transaction, (struct account_filter){.surrogate = filter.surrogate}))
        return true;
    return db_has_surrogate(transaction, filter.surrogate) ||
           REFUSE(fault, FAULT_ABSENT, "no surrogate named \"%s\" has joined", filter.surrogate);
}

json_t *accounts_describe_window(struct window window)
{
    return json_pack("{ss ss}", "from", timestamp_format(window.from).text, "to",
                     timestamp_format(MIN(window.to, END_OF_TIME - 1)).text);
}

bool accounts_selects(struct account_selection selection, const json_t *rows, const char *name)
{
    return (int64_t)json_array_size(rows) < selection.page.limit &&
           page_admits(selection.page, name) &&
           (!selection.names || field_lists(selection.names, name));
}

/* A tenant's sites are few enough, and some of their traffic may be a namesake's. */
struct account_sums accounts_sum_selected(struct transaction *transaction,
                                          struct account_filter filter,
                                          struct account_selection selection)
{
    if (selection.names)
        filter.sites = json_object();
    else if (selection.page.limit < INT64_MAX && !filter.tenant && !filter.site)
        filter.sites = db_sites_with_traffic(transaction, filter, selection.page);
    for (size_t i = 0; i < json_array_size(selection.names); i++)
        json_object_set_new(filter.sites, json_string_value(json_array_get(selection.names, i)),
                            json_true());
    struct account_sums sums = db_sum_accounts(transaction, filter, SITES_APART);
    json_decref(filter.sites);
    return sums;
}

/* Ends the read. It takes over the rows, and the sums with sites together that make the total. */
static json_t *finish_table(struct transaction *transaction, struct account_filter filter,
                            json_t *rows, struct account_sums total, struct fault *fault)
{
    json_t *table = NULL;
    if (accounts_check_filter(transaction, filter, fault)) {
        table = accounts_describe_window(filter.window);
        json_object_set_new(table, "total", accounts_describe(json_object(), total));
        json_object_set(table, "rows", rows);
    }
    json_decref(rows);
    free(total.items);
    return fleet_finish_read(transaction, table, fault);
}

json_t *accounts_by_surrogate(struct fleet *fleet, struct account_filter filter,
                              struct account_selection selection, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct account_sums sums = db_sum_accounts(transaction, filter, SITES_TOGETHER);
    struct texts members = db_surrogate_names(transaction);
    json_t *rows = json_array();
    for (size_t sum = 0, member = 0; sum < sums.count || member < members.count;) {
        const char *name = member < members.count ? members.items[member] : "";
        int order = !*name ? 1 : sum == sums.count ? -1 : strcmp(name, sums.items[sum].surrogate);
        name = order > 0 ? sums.items[sum].surrogate : name;
        if ((!filter.surrogate || strcmp(name, filter.surrogate) == 0) &&
            accounts_selects(selection, rows, name))
            json_array_append_new(
                rows, accounts_describe(json_pack("{ss}", "name", name), accounts_of(sums, name)));
        member += order <= 0;
        sum += order >= 0;
    }
    rows_free(members.items);
    return finish_table(transaction, filter, rows, sums, fault);
}

json_t *accounts_by_site(struct fleet *fleet, struct account_filter filter,
                         struct account_selection selection, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct account_sums sums = accounts_sum_selected(transaction, filter, selection);
    json_t *rows = json_array();
    for (struct account_sums rest = sums; rest.count;) {
        struct account_sums site = accounts_cut_site(&rest);
        if (accounts_selects(selection, rows, site.items->site))
            json_array_append_new(
                rows, accounts_describe(json_pack("{ss}", "name", site.items->site), site));
    }
    free(sums.items);
    return finish_table(transaction, filter, rows,
                        db_sum_accounts(transaction, filter, SITES_TOGETHER), fault);
}

json_t *accounts_by_time(struct fleet *fleet, struct account_filter filter, const int64_t *edges,
                         size_t count, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *rows = json_array();
    struct account_sums total = {0};
    for (size_t i = 0; i < count; i++) {
        struct account_filter part = filter;
        part.window = (struct window){edges[i], edges[i + 1]};
        struct account_sums sums = db_sum_accounts(transaction, part, SITES_TOGETHER);
        json_array_append_new(rows, accounts_describe(accounts_describe_window(part.window), sums));
        account_sums_merge(&total, sums);
        free(sums.items);
    }
    return finish_table(transaction, filter, rows, total, fault);
}

bool accounts_trim(struct fleet *fleet, struct error *error)
{
    bool working = true;
    int64_t now = fleet->vouched_time;
    for (bool more = now > 0; working && more && !fleet->stopping;) {
        struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
        more = db_drop_old_buckets(transaction, now);
        if (clock_steady() >= fleet->next_boot_trim) {
            db_forget_boots(transaction, now);
            fleet->next_boot_trim = clock_steady() + HOUR;
        }
        working = db_finish(transaction, error);
    }
    return working;
}
