#include "controller/usage/periods.h"

#include <stdio.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/base/units.h"

enum {
    MONTHLY = 0, /* as a step */
    USUAL_STEPS = 100
};

static struct window bucket_at(enum grain grain, int64_t instant)
{
    return (struct window){grain_floor(grain, instant), grain_next(grain, instant)};
}

static bool parse_name(const char *text, int64_t now, struct window *window)
{
    static const struct {
        const char *present;
        const char *previous;
        enum grain grain;
    } names[] = {{"today", "yesterday", GRAIN_DAY}, {"this-month", "last-month", GRAIN_MONTH}};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        *window = bucket_at(names[i].grain, now);
        if (strcmp(text, names[i].present) == 0)
            return true;
        *window = bucket_at(names[i].grain, window->from - 1);
        if (strcmp(text, names[i].previous) == 0)
            return true;
    }
    return false;
}

static bool parse_date(const char *text, struct window *window)
{
    size_t length = strlen(text);
    static const char first_day[] = "YYYY-01-01";
    char date[sizeof first_day];
    int64_t start;
    if (length != strlen("YYYY") && length != strlen("YYYY-MM") && length != strlen(first_day))
        return false;
    snprintf(date, sizeof date, "%s%s", text, first_day + length);
    if (date[strlen("YYYY")] != '-' || !timestamp_parse(date, &start, &(struct error){0}))
        return false;
    *window = bucket_at(length == strlen(date) ? GRAIN_DAY : GRAIN_MONTH, start);
    if (length == strlen("YYYY"))
        window->to = grain_floor(GRAIN_MONTH, start + 366 * DAY);
    return true;
}

bool periods_parse(const char *text, int64_t now, struct window *window, struct error *error)
{
    return parse_name(text, now, window) || parse_date(text, window) ||
           FAIL(error,
                "\"%.60s\" is not a period; write it like 2026, 2026-03, 2026-03-01, today, "
                "yesterday, this-month or last-month",
                text);
}

static bool read_instant(const json_t *query, const char *name, int64_t *instant,
                         struct error *error)
{
    return !field_is_set(query, name) || timestamp_parse(field_text(query, name), instant, error);
}

bool periods_read(const json_t *query, int64_t now, struct window *window, struct error *error)
{
    bool has_period = field_is_set(query, "period");
    bool has_last = field_is_set(query, "last");
    if (has_period + has_last + (field_is_set(query, "from") || field_is_set(query, "to")) > 1)
        return FAIL(error, "%s: give one of period, last, or from and to",
                    has_period ? "period" : "last");
    int64_t length = 0;
    if ((has_period && !periods_parse(field_text(query, "period"), now, window, error)) ||
        (has_last && !units_parse_time(field_text(query, "last"), &length, error)) ||
        !read_instant(query, "from", &window->from, error) ||
        !read_instant(query, "to", &window->to, error))
        return false;
    if (has_last) {
        window->to = grain_next(GRAIN_SECOND, now);
        window->from = MAX(window->to - length, 0);
    }
    if (window->to < window->from && field_is_set(query, "to"))
        return FAIL(error, "to: is earlier than \"from\"");
    window->to = MAX(window->to, window->from);
    *window = grains_round(*window, now);
    return true;
}

/* False if there are more than `most`. */
static bool list_edges(struct window window, int64_t step, size_t most, int64_t *edges,
                       size_t *count)
{
    int64_t at = edges[0] = window.from;
    for (*count = 0; at < window.to && *count < most; edges[++*count] = at)
        at = MIN(step == MONTHLY ? grain_next(GRAIN_MONTH, at) : at - at % step + step, window.to);
    return at == window.to;
}

static bool is_of_whole_buckets(int64_t step, enum grain grain)
{
    return step == MONTHLY || (grain != GRAIN_MONTH && grain_floor(grain, step) == step);
}

bool periods_divide(struct window window, const char *step, int64_t now,
                    int64_t edges[PERIODS_MOST_STEPS + 1], size_t *count, struct error *error)
{
    static const int64_t usual[] = {SECOND,      5 * SECOND, 15 * SECOND, MINUTE,    5 * MINUTE,
                                    15 * MINUTE, HOUR,       3 * HOUR,    12 * HOUR, DAY};
    static const char *const grain_names[] = {"seconds", "minutes", "hours", "days", "months"};
    enum grain grain = grain_at(window.from, now);
    for (size_t i = 0; !step && i < COUNT_OF(usual); i++)
        if (is_of_whole_buckets(usual[i], grain) &&
            list_edges(window, usual[i], USUAL_STEPS, edges, count))
            return true;
    int64_t width = MONTHLY;
    if (step && strcmp(step, "month") != 0 &&
        (!units_parse_time(step, &width, error) || width == 0 || width > END_OF_TIME))
        return FAIL(error, "step: must be a time such as 5m, or month");
    if (!is_of_whole_buckets(width, grain))
        return FAIL(error, "step: must be of whole %s, in which the accounts of %s are kept",
                    grain_names[grain], timestamp_format(window.from).text);
    return list_edges(window, width, PERIODS_MOST_STEPS, edges, count) ||
           FAIL(error, "step: gives more than %d rows; take a longer one, or less time",
                PERIODS_MOST_STEPS);
}
