#include "controller/db/accounts.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "controller/db/account_sums.h"
#include "controller/db/query.h"

#define BOOTS_KEPT (90 * DAY)

/* A reader may have chosen its grains a moment before. */
#define DROPPED_AFTER MINUTE

/* Pieces of SQL, each for every counter. */
#define NAME(constant, name, help) ", " #name
#define PLACE(constant, name, help) ", ?"
#define SET(constant, name, help) ", " #name " = excluded." #name

/* The line break ends a comment that swallows the list's first comma. */
#define ADD(constant, name, help) ",\n " #name " = bucket." #name " + excluded." #name
#define ADD_CAPPED(constant, name, help)                                            \
    ",\n " #name " = least(bucket." #name ", 9223372036854775807 - excluded." #name \
    ") + excluded." #name

struct account_row {
    int64_t heard; /* wall; 0 for never */
    int64_t totals[COUNTER_COUNT];
    const char *site;
    bool is_taken;
};

struct account_rows {
    struct account_row *items;
    size_t count;
};

// clang-format off
#define ACCOUNT_TOTAL(constant, name, help) \
    , NAMED_COLUMN(account_row, totals[COUNTER_##constant], #name)
static const struct column account_columns[] = {COLUMN(account_row, heard) COUNTERS(ACCOUNT_TOTAL)};
static const struct row_shape account_shape = SHAPE(account_row, account_columns);
static const struct column named_columns[] = {
    COLUMN(account_row, site), COLUMN(account_row, heard) COUNTERS(ACCOUNT_TOTAL)};
static const struct row_shape named_shape = SHAPE(account_row, named_columns);
// clang-format on

/* Each amount goes into a bucket of every grain, and a surrogate's sum into two bundles too. */
#define FIVE_BUCKETS "WITH buckets (grain, start) AS (VALUES (?, ?), (?, ?), (?, ?), (?, ?), (?, ?)"
_Static_assert(GRAIN_COUNT == 5, "FIVE_BUCKETS must have a row for each grain");

enum {
    BUNDLED_GRAINS = 2,
    MOST_KEYS = 2 * (GRAIN_COUNT + BUNDLED_GRAINS) + 1 /* values that come before the counters */
};

static void write_row(struct transaction *transaction, const char *sql, const struct argument *keys,
                      const int64_t amounts[COUNTER_COUNT])
{
    struct argument arguments[MOST_KEYS + COUNTER_COUNT + 1] = {0};
    size_t count = 0;
    for (; keys[count].type != ARGUMENT_END; count++)
        arguments[count] = keys[count];
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        arguments[count + i] = INTEGER(amounts[i]);
    query_queue(transaction, sql, arguments);
}

static struct account_row read_account(struct transaction *transaction, const char *surrogate,
                                       const struct account *account)
{
    // clang-format off
    static const char select_totals[] =
        "SELECT heard" COUNTERS(NAME) " FROM account"
        " WHERE surrogate = ?1 AND boot = ?2 AND site = ?3";
    // clang-format on
    struct account_row row = {0};
    query_into(transaction, &account_shape, select_totals,
               WITH(TEXT(surrogate), TEXT(account->boot), TEXT(account->site)), &row);
    return row;
}

/* As a JSON array, for the caller to free. */
static char *list_sites(const struct account *accounts, size_t count)
{
    json_t *sites = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(sites, json_string(accounts[i].site));
    char *text = json_dumps(sites, JSON_COMPACT);
    json_decref(sites);
    return text;
}

/*
 * The boot's rows for the sites of these accounts, by site. One query, since on PostgreSQL each is
 * a round trip. A boot can have thousands of others.
 */
static struct account_rows read_boot(struct transaction *transaction, const char *surrogate,
                                     const char *boot, const struct account *accounts, size_t count)
{
    // clang-format off
    static const char select_totals[] =
        "SELECT site, heard" COUNTERS(NAME) " FROM account WHERE surrogate = ?1 AND boot = ?2"
        " AND site" EITHER(" IN (SELECT value FROM json_each(?3))",
                           " = ANY (ARRAY(SELECT json_array_elements_text(CAST(?3 AS json))))")
        " ORDER BY site";
    // clang-format on
    char *sites = list_sites(accounts, count);
    struct account_rows rows;
    rows.items = query_rows(transaction, &named_shape, select_totals,
                            WITH(TEXT(surrogate), TEXT(boot), TEXT(sites)), &rows.count);
    free(sites);
    return rows;
}

static int compare_with_site(const void *site, const void *row)
{
    return strcmp(site, ((const struct account_row *)row)->site);
}

/* NULL if there is none, or if it was taken before and so may have been raised since. */
static const struct account_row *take_row(struct account_rows rows, const char *site)
{
    struct account_row *row =
        rows.count ? bsearch(site, rows.items, rows.count, sizeof *row, compare_with_site) : NULL;
    if (!row || row->is_taken)
        return NULL;
    row->is_taken = true;
    return row;
}

/* Returns whether any total has risen, and sets `increases`. */
static bool raise_totals(struct transaction *transaction, const char *surrogate,
                         const struct account *account, struct account_row highest, int64_t now,
                         struct account_sum *increases)
{
    // clang-format off
    static const char put_account[] =
        "INSERT INTO account (surrogate, boot, site, heard" COUNTERS(NAME) ")"
        " VALUES (?, ?, ?, ?" COUNTERS(PLACE) ")"
        " ON CONFLICT (surrogate, boot, site) DO UPDATE SET heard = excluded.heard" COUNTERS(SET);
    // clang-format on
    bool has_risen = false;
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        increases->totals[i] = MAX(account->totals[i] - highest.totals[i], 0);
        highest.totals[i] += increases->totals[i];
        has_risen |= increases->totals[i] > 0;
    }
    if (has_risen || (highest.heard && llabs(now - highest.heard) > DAY))
        write_row(transaction, put_account,
                  WITH(TEXT(surrogate), TEXT(account->boot), TEXT(account->site), INTEGER(now)),
                  highest.totals);
    return has_risen;
}

/* Returns the place after them. */
static struct argument *add_grains(struct argument *keys, int64_t now)
{
    for (enum grain grain = 0; grain < GRAIN_COUNT; grain++) {
        *keys++ = INTEGER(grain);
        *keys++ = INTEGER(grain_floor(grain, now));
    }
    return keys;
}

static void book_site(struct transaction *transaction, const char *surrogate, const char *site,
                      const struct account_sum *increases, int64_t now)
{
    // clang-format off
    static const char add_to_site[] =
        FIVE_BUCKETS ") INSERT INTO bucket (grain, start, surrogate, site" COUNTERS(NAME) ")"
        " SELECT grain, start, ?, ?" COUNTERS(PLACE) " FROM buckets WHERE TRUE"
        " ON CONFLICT (grain, start, surrogate, site) DO UPDATE SET --" COUNTERS(ADD);
    // clang-format on
    struct argument keys[MOST_KEYS + 1] = {0};
    struct argument *next = add_grains(keys, now);
    next[0] = TEXT(surrogate);
    next[1] = TEXT(site);
    write_row(transaction, add_to_site, keys, increases->totals);
}

static void book_all_sites(struct transaction *transaction, const char *surrogate,
                           const struct account_sum *increases, int64_t now)
{
    // clang-format off
    static const char add_to_surrogate[] =
        FIVE_BUCKETS ", (?, ?), (?, ?))"
        " INSERT INTO surrogate_bucket AS bucket (grain, start, surrogate" COUNTERS(NAME) ")"
        " SELECT grain, start, ?" COUNTERS(PLACE) " FROM buckets WHERE TRUE"
        " ON CONFLICT (grain, start, surrogate) DO UPDATE SET --" COUNTERS(ADD_CAPPED);
    // clang-format on
    static const enum grain bundled[BUNDLED_GRAINS] = {GRAIN_MINUTE, GRAIN_HOUR};
    struct argument keys[MOST_KEYS + 1] = {0};
    struct argument *next = add_grains(keys, now);
    for (size_t i = 0; i < BUNDLED_GRAINS; i++) {
        struct bundle bundle = grain_bundle(bundled[i]);
        *next++ = INTEGER(bundle.number);
        *next++ = INTEGER(now - now % bundle.width);
    }
    *next = TEXT(surrogate);
    write_row(transaction, add_to_surrogate, keys, increases->totals);
}

void db_raise_totals(struct transaction *transaction, const char *surrogate,
                     const struct account *accounts, size_t count, int64_t now)
{
    if (count == 0)
        return;
    const char *latest_boot = accounts[count - 1].boot;
    struct account_rows stored = read_boot(transaction, surrogate, latest_boot, accounts, count);
    struct account_sum of_all = {0};
    bool has_risen = false;
    for (const struct account *account = accounts; account < accounts + count; account++) {
        const struct account_row *row =
            strcmp(account->boot, latest_boot) == 0 ? take_row(stored, account->site) : NULL;
        struct account_sum increases;
        if (!raise_totals(transaction, surrogate, account,
                          row ? *row : read_account(transaction, surrogate, account), now,
                          &increases))
            continue;
        book_site(transaction, surrogate, account->site, &increases, now);
        account_sum_add(&of_all, &increases);
        has_risen = true;
    }
    rows_free(stored.items);
    if (has_risen)
        book_all_sites(transaction, surrogate, &of_all, now);
}

/* ---- Staying small ---- */

bool db_drop_old_buckets(struct transaction *transaction, int64_t now)
{
    for (enum grain grain = 0; grain < GRAIN_MONTH; grain++) {
        int64_t oldest = query_integer(
            transaction, "SELECT coalesce(min(start), ?2) FROM bucket WHERE grain = ?1",
            WITH(INTEGER(grain), INTEGER(now)));
        if (oldest >= grain_horizon(grain, now - DROPPED_AFTER))
            continue;
        int64_t end = oldest + 1;
        struct bundle bundle = grain_bundle(grain);
        query_run(
            transaction, "DELETE FROM surrogate_bucket WHERE grain IN (?1, ?2) AND start < ?3",
            WITH(INTEGER(grain), INTEGER(bundle.width ? bundle.number : grain), INTEGER(end)));
        return query_run(transaction, "DELETE FROM bucket WHERE grain = ?1 AND start < ?2",
                         WITH(INTEGER(grain), INTEGER(end))) > 0;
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
              " AND id NOT IN (SELECT " AS_JSON("status") " ->> 'boot_id' FROM surrogate)",
              NULL);
}
