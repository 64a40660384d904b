/*
 * Buckets are stored by time, then surrogate, then site, so that a report writes few pages. A sum
 * therefore takes one of three ways: over all sites it reads `surrogate_bucket`; for a few sites it
 * looks their rows up; and for many it reads all rows of the time.
 */
#include "controller/db/account_sums.h"

#include <sys/param.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/query.h"
#include "controller/db/tokens.h"

enum {
    FEW_SITES = 64
};

/* Pieces of SQL, each for every counter. */
#define OF_BUCKET(constant, name, help) ", bucket." #name
#define SUM(constant, name, help) ", " CAPPED_SUM(#name) " AS " #name

/* A run's buckets, with ?1 to ?4 from RUN_OF. */
#define IN_RUN(table)                                                      \
    table ".grain = ?1 AND " table ".start >= ?2 AND " table ".start < ?3" \
          " AND (?4 IS NULL OR " table ".surrogate = ?4)"
#define RUN_OF(run, surrogate) \
    INTEGER((run).grain), INTEGER((run).window.from), INTEGER((run).window.to), TEXT(surrogate)

/* The run's rows of the site ?5, each found by its whole key. */
#define ROWS_OF_SITE                                                                \
    " FROM surrogate_bucket AS whole CROSS JOIN bucket WHERE " IN_RUN(              \
        "whole") " AND (bucket.grain, bucket.start, bucket.surrogate, bucket.site)" \
                 "  = (whole.grain, whole.start, whole.surrogate, ?5)"

// clang-format off
#define SUM_TOTAL(constant, name, help) \
    , NAMED_COLUMN(account_sum, totals[COUNTER_##constant], #name)
static const struct column sum_columns[] = {
    COLUMN(account_sum, site), COLUMN(account_sum, surrogate) COUNTERS(SUM_TOTAL)};
static const struct row_shape sum_shape = SHAPE(account_sum, sum_columns);
// clang-format on

/* Buckets of one grain. Unless they are months, they lie within one bucket of the next grain. */
struct run {
    enum grain grain;
    struct window window;
};

static bool cut_run(struct window *rest, struct run *run)
{
    if (rest->from >= rest->to)
        return false;
    run->window = grains_cut(rest, &run->grain);
    return true;
}

/* ---- Adding up ---- */

void account_sum_add(struct account_sum *sum, const struct account_sum *more)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        sum->totals[i] += MIN(more->totals[i], INT64_MAX - sum->totals[i]);
}

static int compare_sums(const void *left, const void *right)
{
    const struct account_sum *a = left;
    const struct account_sum *b = right;
    int order = strcmp(a->site, b->site);
    return order ? order : strcmp(a->surrogate, b->surrogate);
}

/* Sorts them, and makes one of those with the same names. */
static struct account_sums settle(struct account_sum *items, size_t count)
{
    struct account_sums sums = {.items = items};
    qsort(items, count, sizeof *items, compare_sums);
    for (size_t i = 0; i < count; i++)
        if (sums.count && compare_sums(&items[sums.count - 1], &items[i]) == 0)
            account_sum_add(&items[sums.count - 1], &items[i]);
        else
            items[sums.count++] = items[i];
    return sums;
}

void account_sums_merge(struct account_sums *sums, struct account_sums more)
{
    size_t count = sums->count + more.count;
    struct account_sum *items = memory_resize(sums->items, count + 1, sizeof *items);
    memcpy(items + sums->count, more.items, more.count * sizeof *items);
    *sums = settle(items, count);
}

struct summing {
    struct transaction *transaction;
    const char *surrogate;
    enum account_detail detail;
    struct buffer sums;
    json_t *places; /* with sites together: each surrogate's index among the sums */
};

static void add_rows(struct summing *summing, const char *sql, const struct argument *arguments)
{
    struct cursor cursor = query_open(summing->transaction, &sum_shape, sql, arguments);
    for (struct account_sum row = {0}; query_next(&cursor, &row);) {
        const json_t *place = json_object_get(summing->places, row.surrogate);
        if (place) {
            account_sum_add(
                (struct account_sum *)(void *)summing->sums.data + json_integer_value(place), &row);
            continue;
        }
        if (summing->detail == SITES_TOGETHER) {
            row.site[0] = '\0';
            json_object_set_new(summing->places, row.surrogate,
                                json_integer((json_int_t)(summing->sums.length / sizeof row)));
        }
        buffer_append(&summing->sums, &row, sizeof row);
    }
}

/* ---- The three ways ---- */

static void add_surrogate_buckets(struct summing *summing, int64_t grain, int64_t from, int64_t to)
{
    // clang-format off
    static const char of_all[] = "SELECT '' AS site, surrogate" COUNTERS(OF_BUCKET)
        " FROM surrogate_bucket AS bucket WHERE " IN_RUN("bucket");
    // clang-format on
    if (from < to)
        add_rows(summing, of_all,
                 WITH(INTEGER(grain), INTEGER(from), INTEGER(to), TEXT(summing->surrogate)));
}

/* Of each run, the whole bundles in its middle are read as such. */
static void add_all_sites(struct summing *summing, struct window window)
{
    for (struct run run; cut_run(&window, &run);) {
        struct bundle bundle = grain_bundle(run.grain);
        struct window middle = {run.window.to, run.window.to};
        if (bundle.width) {
            middle.from = MIN(roundup(run.window.from, bundle.width), run.window.to);
            middle.to = MAX(run.window.to - run.window.to % bundle.width, middle.from);
        }
        add_surrogate_buckets(summing, run.grain, run.window.from, middle.from);
        add_surrogate_buckets(summing, bundle.number, middle.from, middle.to);
        add_surrogate_buckets(summing, run.grain, middle.to, run.window.to);
    }
}

/* The wider bucket around the run tells which surrogates had any traffic of the site. */
static void add_sparse_run(struct summing *summing, struct run run, const char *site)
{
    // clang-format off
    static const char of_pairs[] =
        "WITH RECURSIVE starts (instant) AS (SELECT ?7"
        "  UNION ALL SELECT instant + ?9 FROM starts WHERE instant + ?9 < ?8)"
        " SELECT site, surrogate" COUNTERS(OF_BUCKET) " FROM bucket"
        " WHERE grain = ?6 AND start" AMONG("SELECT instant FROM starts")
        " AND surrogate" AMONG("SELECT bucket.surrogate" ROWS_OF_SITE) " AND site = ?5";
    // clang-format on
    int64_t start = grain_floor(run.grain + 1, run.window.from);
    struct run wider = {run.grain + 1, {start, start + 1}};
    int64_t width = grain_next(run.grain, run.window.from) - run.window.from;
    add_rows(summing, of_pairs,
             WITH(RUN_OF(wider, summing->surrogate), TEXT(site), INTEGER(run.grain),
                  INTEGER(run.window.from), INTEGER(run.window.to), INTEGER(width)));
}

static void add_site(struct summing *summing, struct window window, const char *site)
{
    // clang-format off
    static const char of_site[] = "SELECT site, bucket.surrogate" COUNTERS(OF_BUCKET) ROWS_OF_SITE;
    // clang-format on
    for (struct run run; cut_run(&window, &run);)
        if (run.grain == GRAIN_MONTH || grain_next(run.grain, run.window.from) == run.window.to)
            add_rows(summing, of_site, WITH(RUN_OF(run, summing->surrogate), TEXT(site)));
        else
            add_sparse_run(summing, run, site);
}

/* `sites` is NULL for all. */
static void add_many_sites(struct summing *summing, struct window window, const json_t *sites)
{
    // clang-format off
    static const char of_many[] = "SELECT site, surrogate" COUNTERS(SUM) " FROM bucket"
        " WHERE " IN_RUN("bucket") " AND (?5 IS NULL OR site IN (SELECT key FROM "
        EITHER("json_each(?5)", "json_object_keys(CAST(?5 AS json)) AS key") "))"
        " GROUP BY 1, 2";
    // clang-format on
    char *names = sites ? json_dumps(sites, JSON_COMPACT) : NULL;
    for (struct run run; cut_run(&window, &run);)
        add_rows(summing, of_many, WITH(RUN_OF(run, summing->surrogate), TEXT(names)));
    free(names);
}

/* ---- Choosing among them ---- */

static bool admits(const struct account_filter *filter, const char *site)
{
    return (!filter->site || strcmp(filter->site, site) == 0) &&
           (!filter->sites || json_object_get(filter->sites, site));
}

/*
 * Adds those of the tenant's sites that had a namesake, each from the first bucket that has nothing
 * of that. Returns the others.
 */
static json_t *add_reused_names(struct summing *summing, const struct account_filter *filter)
{
    json_t *others = json_object();
    struct token_site_rows sites = db_token_sites(summing->transaction, filter->tenant);
    for (size_t i = 0; i < sites.count; i++) {
        const struct token_site_row *row = &sites.items[i];
        struct window window = filter->window;
        if (!admits(filter, row->site))
            continue;
        if (!row->since) {
            json_object_set_new(others, row->site, json_true());
            continue;
        }
        window.from = MAX(window.from, grain_next(grain_at(row->since, clock_wall()), row->since));
        add_site(summing, window, row->site);
    }
    rows_free(sites.items);
    return others;
}

static void add_sites(struct summing *summing, struct window window, json_t *sites)
{
    if (!sites && summing->detail == SITES_TOGETHER) {
        add_all_sites(summing, window);
    } else if (!sites || json_object_size(sites) > FEW_SITES) {
        add_many_sites(summing, window, sites);
    } else {
        const char *site;
        json_t *unused;
        json_object_foreach (sites, site, unused)
            add_site(summing, window, site);
    }
}

struct account_sums db_sum_accounts(struct transaction *transaction, struct account_filter filter,
                                    enum account_detail detail)
{
    struct summing summing = {transaction, filter.surrogate, detail, .places = json_object()};
    buffer_reserve(&summing.sums, sizeof(struct account_sum));
    if (filter.tenant) {
        json_t *others = add_reused_names(&summing, &filter);
        add_sites(&summing, filter.window, others);
        json_decref(others);
    } else if (!filter.site) {
        add_sites(&summing, filter.window, filter.sites);
    } else if (admits(&filter, filter.site)) {
        add_site(&summing, filter.window, filter.site);
    }
    json_decref(summing.places);
    return settle((void *)summing.sums.data, summing.sums.length / sizeof(struct account_sum));
}

/* ---- Finding sites ---- */

/* Takes over the names. */
static void add_names(json_t *sites, struct texts names)
{
    for (size_t i = 0; i < names.count; i++)
        json_object_set_new(sites, names.items[i], json_true());
    rows_free(names.items);
}

json_t *db_sites_with_traffic(struct transaction *transaction, struct account_filter filter,
                              struct page page)
{
    json_t *sites = json_object();
    for (struct run run; cut_run(&filter.window, &run);)
        add_names(sites,
                  query_texts(
                      transaction,
                      "SELECT DISTINCT site FROM bucket WHERE " IN_RUN(
                          "bucket") " AND site > ?5 AND mentions(?6, site) ORDER BY site LIMIT ?7",
                      WITH(RUN_OF(run, filter.surrogate), TEXT(page.after), TEXT(page.search),
                           INTEGER(page.limit))));
    return sites;
}

json_t *db_sites_with_failures(struct transaction *transaction, struct account_filter filter)
{
    json_t *sites = json_object();
    for (struct run run; cut_run(&filter.window, &run);)
        add_names(sites, query_texts(transaction,
                                     "SELECT DISTINCT site FROM bucket WHERE " IN_RUN(
                                         "bucket") " AND (errors > 0 OR origin_failures > 0)",
                                     WITH(RUN_OF(run, filter.surrogate))));
    return sites;
}

bool db_has_accounts(struct transaction *transaction, struct account_filter filter)
{
    return query_integer(
        transaction,
        "SELECT 1 FROM bucket WHERE grain = ?1 AND (?2 IS NULL OR site = ?2)"
        " AND (?3 IS NULL OR surrogate = ?3) AND " OF_TENANT("?4", "site") " LIMIT 1",
        WITH(INTEGER(GRAIN_MONTH), TEXT(filter.site), TEXT(filter.surrogate), TEXT(filter.tenant)));
}
