/*
 * The surrogates' counters: the highest total of each boot, and its increases in buckets of time.
 * Counters go by name, so a new one needs no migration.
 */
#pragma once

#include <jansson.h>

#include "controller/state/state.h"

struct account {
    const char *surrogate;
    const char *boot;
    const char *site;
};

struct account_filter {
    int64_t from;     /* 0: since the start */
    int64_t to;       /* INT64_MAX: until now */
    const char *site; /* NULL: all */
};

#define ALL_ACCOUNTS ((struct account_filter){.to = INT64_MAX})

/* Books what `total` adds to the highest one so far, in the bucket of `now`. */
void state_raise_total(struct transaction *transaction, const struct account *account,
                       const char *counter, int64_t total, int64_t now);

/*
 * {SURROGATE: {COUNTER: sum}} over the buckets that overlap the filter's time, without the
 * counters that are 0. The caller owns it.
 */
json_t *state_sum_accounts(struct transaction *transaction, struct account_filter filter);

bool state_site_has_accounts(struct transaction *transaction, const char *site);

/* Merges a few old buckets into a wider one. False when there are none left to merge. */
bool state_merge_buckets(struct transaction *transaction, int64_t now);
