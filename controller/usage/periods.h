/* The time that a query of the accounts asks for, and its division into steps. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "controller/db/grains.h"

enum {
    PERIODS_MOST_STEPS = 1000
};

/* A year, a month or a day in UTC, as 2026-03; or today, yesterday, this-month or last-month. */
bool periods_parse(const char *text, int64_t now, struct window *window, struct error *error);

/*
 * By a query's "period", or "last", or "from" and "to", and rounded to whole buckets. What the
 * query leaves open is taken from `window`.
 */
bool periods_read(const json_t *query, int64_t now, struct window *window, struct error *error);

/*
 * The instants that part a rounded window at the multiples of `step`: a time, "month", or NULL to
 * have one chosen. There is one more of them than `count`.
 */
bool periods_divide(struct window window, const char *step, int64_t now,
                    int64_t edges[PERIODS_MOST_STEPS + 1], size_t *count, struct error *error);
