#include "controller/state/accounts.h"

#include "common/clock.h"
#include "common/memory.h"
#include "controller/state/query.h"

static const struct merge {
    int64_t narrow;
    int64_t wide;
    int64_t age;
} merges[] = {
    {SECOND, MINUTE, HOUR},
    {MINUTE, HOUR, 2 * DAY},
    {HOUR, DAY, 90 * DAY},
};

void state_raise_total(struct transaction *transaction, const struct account *account,
                       const char *counter, int64_t total, int64_t now)
{
    int64_t known = query_integer(
        transaction,
        "SELECT total FROM account"
        " WHERE surrogate = ?1 AND boot = ?2 AND site = ?3 AND counter = ?4",
        WITH(TEXT(account->surrogate), TEXT(account->boot), TEXT(account->site), TEXT(counter)));
    if (total <= known)
        return;
    query_run(transaction, "REPLACE INTO account VALUES (?1, ?2, ?3, ?4, ?5)",
              WITH(TEXT(account->surrogate), TEXT(account->boot), TEXT(account->site),
                   TEXT(counter), INTEGER(total)));
    query_run(transaction,
              "INSERT INTO bucket VALUES (?1, ?2, ?3, ?4, ?5, ?6)"
              " ON CONFLICT DO UPDATE SET amount = amount + ?6",
              WITH(INTEGER(SECOND), INTEGER(now - now % SECOND), TEXT(account->surrogate),
                   TEXT(account->site), TEXT(counter), INTEGER(total - known)));
}

/* All time needs no buckets: they add up to the boots' totals, which are far fewer. */
static sqlite3_stmt *start_sums(struct transaction *transaction, struct account_filter filter)
{
    if (filter.from == 0 && filter.to == INT64_MAX)
        return query_start(transaction,
                           "SELECT surrogate, counter, sum(total) FROM account"
                           " WHERE ?1 IS NULL OR site = ?1 GROUP BY 1, 2",
                           WITH(TEXT(filter.site)));
    return query_start(transaction,
                       "WITH widths (span) AS (VALUES (?4), (?5), (?6), (?7))"
                       " SELECT surrogate, counter, sum(amount) FROM widths CROSS JOIN bucket"
                       " WHERE ?2 < ?3 AND width = span AND start > ?2 - span AND start < ?3"
                       "  AND (?1 IS NULL OR site = ?1) GROUP BY 1, 2",
                       WITH(TEXT(filter.site), INTEGER(filter.from), INTEGER(filter.to),
                            INTEGER(SECOND), INTEGER(MINUTE), INTEGER(HOUR), INTEGER(DAY)));
}

json_t *state_sum_accounts(struct transaction *transaction, struct account_filter filter)
{
    json_t *sums = json_object();
    for (sqlite3_stmt *row = start_sums(transaction, filter); query_next(transaction, row);) {
        const char *surrogate = query_column(row, 0);
        if (!json_object_get(sums, surrogate))
            json_object_set_new(sums, surrogate, json_object());
        json_object_set_new(json_object_get(sums, surrogate), query_column(row, 1),
                            json_integer(sqlite3_column_int64(row, 2)));
    }
    return sums;
}

bool state_site_has_accounts(struct transaction *transaction, const char *site)
{
    return query_integer(transaction, "SELECT 1 FROM account WHERE site = ?1 LIMIT 1",
                         WITH(TEXT(site)));
}

static bool merge_oldest(struct transaction *transaction, const struct merge *merge, int64_t now)
{
    int64_t oldest =
        query_integer(transaction, "SELECT coalesce(min(start), ?2) FROM bucket WHERE width = ?1",
                      WITH(INTEGER(merge->narrow), INTEGER(now)));
    int64_t start = oldest - oldest % merge->wide;
    int64_t end = start + merge->wide;
    if (end > now - merge->age)
        return false;
    query_run(transaction,
              "INSERT INTO bucket SELECT ?3, ?4, surrogate, site, counter, sum(amount) FROM bucket"
              " WHERE width = ?1 AND start < ?2 GROUP BY surrogate, site, counter"
              " ON CONFLICT DO UPDATE SET amount = amount + excluded.amount",
              WITH(INTEGER(merge->narrow), INTEGER(end), INTEGER(merge->wide), INTEGER(start)));
    return query_run(transaction, "DELETE FROM bucket WHERE width = ?1 AND start < ?2",
                     WITH(INTEGER(merge->narrow), INTEGER(end))) > 0;
}

bool state_merge_buckets(struct transaction *transaction, int64_t now)
{
    for (size_t i = 0; i < COUNT_OF(merges); i++)
        if (merge_oldest(transaction, &merges[i], now))
            return true;
    return false;
}
