/* Traffic and utility, from the counters that surrogates report. */
#pragma once

#include "controller/fleet/fleet.h"
#include "controller/state/accounts.h"

/* Books the "accounts" of a report. */
void accounts_book(struct transaction *transaction, const char *surrogate, const json_t *rows,
                   int64_t now);

/* Adds every counter and the utility to `view`. `sums` is one surrogate's, and NULL for none. */
void accounts_describe(json_t *view, const json_t *sums);

/* The mean, and a row for each surrogate that is in the roster or had traffic in that time. */
json_t *accounts_utility(struct fleet *fleet, struct account_filter filter, struct fault *fault);
