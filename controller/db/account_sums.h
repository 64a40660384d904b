/* Sums of the buckets that accounts.h fills. */
#pragma once

#include <jansson.h>

#include "common/protocol/counters.h"
#include "common/protocol/fleet.h"
#include "controller/db/db.h"
#include "controller/db/grains.h"
#include "controller/db/page.h"

struct account_filter {
    struct window window;  /* rounded */
    const char *site;      /* NULL: all */
    const char *surrogate; /* NULL: all */
    const char *tenant;    /* a token's name: only its sites, since their namesakes; or NULL */
    json_t *sites;         /* an object: only the sites that are its keys; or NULL */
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

struct account_sums db_sum_accounts(struct transaction *transaction, struct account_filter filter,
                                    enum account_detail detail);

/* Adds one's totals to the other's. They stop at the largest number. */
void account_sum_add(struct account_sum *sum, const struct account_sum *more);

/* Adds `more` to `sums`, which may be zeroed. */
void account_sums_merge(struct account_sums *sums, struct account_sums more);

/*
 * Both return a new value for a filter's `sites`, and heed only its window and its surrogate. One
 * has a page of the sites that had traffic, and perhaps some after it. The other has those that had
 * errors, or failures of their origins.
 */
json_t *db_sites_with_traffic(struct transaction *transaction, struct account_filter filter,
                              struct page page);
json_t *db_sites_with_failures(struct transaction *transaction, struct account_filter filter);

/* Whether the filter's site and surrogate ever had traffic. */
bool db_has_accounts(struct transaction *transaction, struct account_filter filter);
