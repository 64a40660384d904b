/*
 * The surrogates' counters: the highest totals of each boot, and their increases in buckets of
 * time. An increase goes into a bucket of every grain at once, so a sum reads few rows, and
 * rolling up is only dropping the fine ones. `bucket` has a row for each surrogate and site, and
 * `surrogate_bucket` has each surrogate's sites together. account_sums.h reads them.
 */
#pragma once

#include <stddef.h>

#include "common/protocol/counters.h"
#include "controller/db/db.h"

/* One site's running totals, in one boot of a surrogate. */
struct account {
    const char *boot;
    const char *site;
    int64_t totals[COUNTER_COUNT];
};

/* Books what the accounts add to their highest totals so far, in the buckets of `now`. */
void db_raise_totals(struct transaction *transaction, const char *surrogate,
                     const struct account *accounts, size_t count, int64_t now);

/* Drops a few buckets that are past their time. False when none are left. */
bool db_drop_old_buckets(struct transaction *transaction, int64_t now);

/* Drops the totals that their surrogate has long stopped repeating. The buckets keep the traffic.
 */
void db_forget_boots(struct transaction *transaction, int64_t now);
