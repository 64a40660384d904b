/*
 * The surrogates' counters: the highest totals of each boot, and their increases in buckets of
 * time. An increase goes into a bucket of every grain at once, so a sum reads few rows, and
 * rolling up is only dropping the fine ones.
 */
#pragma once

#include <stddef.h>

#include "common/protocol/counters.h"
#include "common/protocol/fleet.h"
#include "controller/db/db.h"
#include "controller/db/grains.h"

struct account {
    const char *surrogate;
    const char *boot;
    const char *site;
};

struct account_filter {
    struct window window;  /* rounded */
    const char *site;      /* NULL: all */
    const char *surrogate; /* NULL: all */
    const char
        *tenant; /* a token's name: only its sites, and not their deleted namesakes; or NULL */
};

#define ALL_ACCOUNTS ((struct account_filter){.window.to = END_OF_TIME})

struct account_sum {
    char site[FLEET_MAX_NAME + 1]; /* empty for all together */
    char surrogate[FLEET_MAX_NAME + 1];
    int64_t totals[COUNTER_COUNT];
};

/* By site and then by surrogate, for those that had traffic. The caller frees the items. */
struct account_sums {
    struct account_sum *items;
    size_t count;
};

enum account_detail {
    SITES_TOGETHER,
    SITES_APART
};

/* Books what `totals` add to the highest ones so far, in the buckets of `now`. */
void db_raise_totals(struct transaction *transaction, const struct account *account,
                     const int64_t totals[COUNTER_COUNT], int64_t now);

struct account_sums db_sum_accounts(struct transaction *transaction, struct account_filter filter,
                                    enum account_detail detail);

/* Adds one's totals to the other's. They stop at the largest number. */
void account_sum_add(struct account_sum *sum, const struct account_sum *more);

/* Whether the filter's site and surrogate ever had traffic. */
bool db_has_accounts(struct transaction *transaction, struct account_filter filter);

/* Drops a few buckets that are past their time. False when none are left. */
bool db_drop_old_buckets(struct transaction *transaction, int64_t now);

/* Drops the totals that their surrogate has long stopped repeating. The buckets keep the traffic.
 */
void db_forget_boots(struct transaction *transaction, int64_t now);
