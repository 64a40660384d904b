#include "controller/db/accounts.h"

#include <sys/param.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "controller/db/query.h"
#include "controller/db/tokens.h"

#define BOOTS_KEPT (90 * DAY)

/* A reader may have chosen its grains a moment before. */
#define DROPPED_AFTER MINUTE

/* Pieces of SQL, each for every counter. */
#define NAME(constant, name, help) ", " #name
#define PLACE(constant, name, help) ", ?"
#define SUM(constant, name, help) ", capped_sum(" #name ") AS " #name
#define SET(constant, name, help) ", " #name " = excluded." #name

/* The line break ends a comment that swallows the list's first comma. */
#define ADD(constant, name, help) ",\n " #name " = bucket." #name " + excluded." #name

struct account_row {
    int64_t heard; /* wall; 0 for never */
    int64_t totals[COUNTER_COUNT];
};

// clang-format off
#define ACCOUNT_TOTAL(constant, name, help) \
    , NAMED_COLUMN(account_row, totals[COUNTER_##constant], #name)
static const struct column account_columns[] = {COLUMN(account_row, heard) COUNTERS(ACCOUNT_TOTAL)};
static const struct row_shape account_shape = SHAPE(account_row, account_columns);

#define SUM_TOTAL(constant, name, help) \
    , NAMED_COLUMN(account_sum, totals[COUNTER_##constant], #name)
static const struct column sum_columns[] = {
    COLUMN(account_sum, site), COLUMN(account_sum, surrogate) COUNTERS(SUM_TOTAL)};
static const struct row_shape sum_shape = SHAPE(account_sum, sum_columns);
// clang-format on

enum {
    KEYS = 4 /* values that come before the counters, in an account and in a bucket */
};

static void write_row(struct transaction *transaction, const char *sql,
                      const struct argument keys[KEYS], const int64_t amounts[COUNTER_COUNT])
{
    struct argument arguments[KEYS + COUNTER_COUNT + 1] = {0};
    memcpy(arguments, keys, KEYS * sizeof *keys);
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        arguments[KEYS + i] = INTEGER(amounts[i]);
    query_run(transaction, sql, arguments);
}

static struct account_row read_account(struct transaction *transaction,
                                       const struct account *account)
{
    // clang-format off
    static const char select_totals[] =
        "SELECT heard" COUNTERS(NAME) " FROM account"
        " WHERE surrogate = ?1 AND boot = ?2 AND site = ?3";
    // clang-format on
    struct account_row row = {0};
    query_into(transaction, &account_shape, select_totals,
               WITH(TEXT(account->surrogate), TEXT(account->boot), TEXT(account->site)), &row);
    return row;
}

void db_raise_totals(struct transaction *transaction, const struct account *account,
                     const int64_t totals[COUNTER_COUNT], int64_t now)
{
    // clang-format off
    static const char put_account[] =
        "INSERT INTO account (surrogate, boot, site, heard" COUNTERS(NAME) ")"
        " VALUES (?, ?, ?, ?" COUNTERS(PLACE) ")"
        " ON CONFLICT (surrogate, boot, site) DO UPDATE SET heard = excluded.heard" COUNTERS(SET);
    static const char add_to_bucket[] =
        "INSERT INTO bucket (grain, start, surrogate, site" COUNTERS(NAME) ")"
        " VALUES (?, ?, ?, ?" COUNTERS(PLACE) ")"
        " ON CONFLICT (grain, start, surrogate, site) DO UPDATE SET --" COUNTERS(ADD);
    // clang-format on
    struct account_row highest = read_account(transaction, account);
    int64_t increases[COUNTER_COUNT];
    bool has_risen = false;
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        increases[i] = MAX(totals[i] - highest.totals[i], 0);
        highest.totals[i] += increases[i];
        has_risen |= increases[i] > 0;
    }
    if (has_risen || (highest.heard && llabs(now - highest.heard) > DAY))
        write_row(
            transaction, put_account,
            WITH(TEXT(account->surrogate), TEXT(account->boot), TEXT(account->site), INTEGER(now)),
            highest.totals);
    for (enum grain grain = 0; has_risen && grain < GRAIN_COUNT; grain++)
        write_row(transaction, add_to_bucket,
                  WITH(INTEGER(grain), INTEGER(grain_floor(grain, now)), TEXT(account->surrogate),
                       TEXT(account->site)),
                  increases);
}

/* ---- Summing ---- */

void account_sum_add(struct account_sum *sum, const struct account_sum *more)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        sum->totals[i] += MIN(more->totals[i], INT64_MAX - sum->totals[i]);
}

/* For a tenant it leaves out the sites that had a namesake. */
static void append_run(struct transaction *transaction, struct account_filter *filter,
                       enum account_detail detail, struct buffer *sums)
{
    // clang-format off
    static const char sum_run[] =
        "SELECT CASE WHEN ?1 THEN site ELSE '' END AS site, surrogate" COUNTERS(SUM) " FROM bucket"
        " WHERE grain = ?2 AND start >= ?3 AND start < ?4"
        "  AND (?5 IS NULL OR site = ?5) AND (?6 IS NULL OR surrogate = ?6)"
        "  AND (?7 IS NULL OR site IN (SELECT site FROM token_site WHERE token = ?7"
        "   AND site NOT IN (SELECT name FROM former_site))) GROUP BY 1, 2";
    // clang-format on
    enum grain grain;
    struct window run = grains_cut(&filter->window, &grain);
    struct cursor cursor = query_open(transaction, &sum_shape, sum_run,
                                      WITH(BOOLEAN(detail == SITES_APART), INTEGER(grain),
                                           INTEGER(run.from), INTEGER(run.to), TEXT(filter->site),
                                           TEXT(filter->surrogate), TEXT(filter->tenant)));
    for (struct account_sum sum = {0}; query_next(&cursor, &sum);)
        buffer_append(sums, &sum, sizeof sum);
}

/* Each counts from the first bucket that has nothing of its namesake. */
static void append_reused(struct transaction *transaction, struct account_filter filter,
                          enum account_detail detail, struct buffer *sums)
{
    struct token_site_rows sites = db_token_sites(transaction, filter.tenant);
    for (size_t i = 0; i < sites.count; i++) {
        const struct token_site_row *row = &sites.items[i];
        if (!row->since || (filter.site && strcmp(filter.site, row->site) != 0))
            continue;
        struct account_filter part = {filter.window, row->site, filter.surrogate, NULL};
        part.window.from =
            MAX(part.window.from, grain_next(grain_at(row->since, clock_wall()), row->since));
        while (part.window.from < part.window.to)
            append_run(transaction, &part, detail, sums);
    }
    rows_free(sites.items);
}

static int compare_sums(const void *left, const void *right)
{
    const struct account_sum *a = left;
    const struct account_sum *b = right;
    int order = strcmp(a->site, b->site);
    return order ? order : strcmp(a->surrogate, b->surrogate);
}

struct account_sums db_sum_accounts(struct transaction *transaction, struct account_filter filter,
                                    enum account_detail detail)
{
    struct buffer runs = {0};
    buffer_reserve(&runs, sizeof(struct account_sum));
    if (filter.tenant)
        append_reused(transaction, filter, detail, &runs);
    while (filter.window.from < filter.window.to)
        append_run(transaction, &filter, detail, &runs);
    struct account_sums sums = {.items = (void *)runs.data};
    size_t count = runs.length / sizeof *sums.items;
    qsort(sums.items, count, sizeof *sums.items, compare_sums);
    for (size_t i = 0; i < count; i++)
        if (sums.count && compare_sums(&sums.items[sums.count - 1], &sums.items[i]) == 0)
            account_sum_add(&sums.items[sums.count - 1], &sums.items[i]);
        else
            sums.items[sums.count++] = sums.items[i];
    return sums;
}

bool db_has_accounts(struct transaction *transaction, struct account_filter filter)
{
    return query_integer(
        transaction,
        "SELECT 1 FROM bucket WHERE grain = ?1 AND (?2 IS NULL OR site = ?2)"
        " AND (?3 IS NULL OR surrogate = ?3) AND " OF_TENANT("?4", "site") " LIMIT 1",
        WITH(INTEGER(GRAIN_MONTH), TEXT(filter.site), TEXT(filter.surrogate), TEXT(filter.tenant)));
}

/* ---- Staying small ---- */

bool db_drop_old_buckets(struct transaction *transaction, int64_t now)
{
    for (enum grain grain = 0; grain < GRAIN_MONTH; grain++) {
        int64_t oldest = query_integer(
            transaction, "SELECT coalesce(min(start), ?2) FROM bucket WHERE grain = ?1",
            WITH(INTEGER(grain), INTEGER(now)));
        if (oldest < grain_horizon(grain, now - DROPPED_AFTER))
            return query_run(transaction, "DELETE FROM bucket WHERE grain = ?1 AND start < ?2",
                             WITH(INTEGER(grain), INTEGER(grain_next(grain + 1, oldest)))) > 0;
    }
    return false;
}

/* Age counts back from the surrogate's last report: one that was long off may repeat its totals. */
void db_forget_boots(struct transaction *transaction, int64_t now)
{
    query_run(transaction,
              "WITH last AS MATERIALIZED"
              " (SELECT surrogate, least(max(heard), ?1) AS word FROM account GROUP BY surrogate)"
              " DELETE FROM account"
              " WHERE heard < (SELECT word FROM last WHERE surrogate = account.surrogate) - ?2",
              WITH(INTEGER(now), INTEGER(BOOTS_KEPT)));
    query_run(transaction,
              "DELETE FROM boot WHERE NOT EXISTS (SELECT 1 FROM account"
              " WHERE account.surrogate = boot.surrogate AND account.boot = boot.id)"
              " AND id NOT IN (SELECT status ->> 'boot_id' FROM surrogate)",
              NULL);
}
