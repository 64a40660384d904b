/* Traffic, ratios and utility, from the counters that surrogates report. */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/account_sums.h"
#include "controller/db/page.h"

/* Books the "accounts" of a report. */
void accounts_book(struct transaction *transaction, const char *surrogate, const json_t *rows,
                   int64_t now);

/*
 * Adds to `view`, and returns it, the figures of some surrogates together: every counter, the
 * ratios, and the mean of their utilities.
 */
json_t *accounts_describe(json_t *view, struct account_sums sums);

/* The mean over those of the sums that had traffic; NAN if none had. */
double accounts_utility(struct account_sums sums);

/* Of the sums with sites together, that surrogate's, which may be none. */
struct account_sums accounts_of(struct account_sums sums, const char *surrogate);

/* Cuts the first site's sums from the rest. */
struct account_sums accounts_cut_site(struct account_sums *rest);

/* From `start` until now, which leaves out what was booked while a clock was ahead. */
struct account_filter accounts_since(int64_t start, int64_t now);

/* The figures of all that the filter lets through. */
json_t *accounts_total(struct transaction *transaction, struct account_filter filter);

/* A site or a surrogate that the filter names must exist, or have had traffic. */
bool accounts_check_filter(struct transaction *transaction, struct account_filter filter,
                           struct fault *fault);

/* {"from", "to"} */
json_t *accounts_describe_window(struct window window);

/* Which rows of a table by name are wanted. Its total is always that of all rows. */
struct account_selection {
    struct page page;
    const json_t *names; /* a list; NULL for any */
};

#define ALL_ROWS ((struct account_selection){.page = WHOLE_LIST})

/* The sums with sites apart, for the selected sites and perhaps others. The caller frees them. */
struct account_sums accounts_sum_selected(struct transaction *transaction,
                                          struct account_filter filter,
                                          struct account_selection selection);

/* Whether the row of that name is the next for `rows`. */
bool accounts_selects(struct account_selection selection, const json_t *rows, const char *name);

/*
 * Each gives {"from", "to", "total", "rows"}. The rows are the surrogates that are in the roster or
 * had traffic; the sites that had traffic; or the parts between these `count` + 1 instants.
 */
json_t *accounts_by_surrogate(struct fleet *fleet, struct account_filter filter,
                              struct account_selection selection, struct fault *fault);
json_t *accounts_by_site(struct fleet *fleet, struct account_filter filter,
                         struct account_selection selection, struct fault *fault);
json_t *accounts_by_time(struct fleet *fleet, struct account_filter filter, const int64_t *edges,
                         size_t count, struct fault *fault);

/* Drops the buckets and the boots that are past their time. */
bool accounts_trim(struct fleet *fleet, struct error *error);
