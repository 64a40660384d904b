#include "controller/db/grains.h"

#include <sys/param.h>
#include <time.h>

#include "common/base/clock.h"

/* Months differ in width, and are kept for good. */
static const struct {
    int64_t width;
    int64_t kept;
} regular[GRAIN_MONTH] = {
    [GRAIN_SECOND] = {SECOND, HOUR},
    [GRAIN_MINUTE] = {MINUTE, 2 * DAY},
    [GRAIN_HOUR] = {HOUR, 90 * DAY},
    [GRAIN_DAY] = {DAY, 731 * DAY},
};

static int64_t start_of_month(int64_t instant, int months_later)
{
    time_t seconds = instant / SECOND;
    struct tm parts;
    gmtime_r(&seconds, &parts);
    struct tm first = {
        .tm_year = parts.tm_year, .tm_mon = parts.tm_mon + months_later, .tm_mday = 1};
    return timegm(&first) * SECOND;
}

int64_t grain_floor(enum grain grain, int64_t instant)
{
    return grain == GRAIN_MONTH ? start_of_month(instant, 0)
                                : instant - instant % regular[grain].width;
}

int64_t grain_next(enum grain grain, int64_t instant)
{
    return grain == GRAIN_MONTH ? start_of_month(instant, 1)
                                : grain_floor(grain, instant) + regular[grain].width;
}

int64_t grain_horizon(enum grain grain, int64_t now)
{
    return grain == GRAIN_MONTH ? 0 : grain_floor(grain + 1, MAX(now - regular[grain].kept, 0));
}

enum grain grain_at(int64_t instant, int64_t now)
{
    enum grain grain = GRAIN_SECOND;
    while (grain < GRAIN_MONTH && instant < grain_horizon(grain, now))
        grain++;
    return grain;
}

struct window grains_round(struct window window, int64_t now)
{
    if (window.from >= window.to)
        return window;
    return (struct window){grain_floor(grain_at(window.from, now), window.from),
                           grain_next(grain_at(window.to - 1, now), window.to - 1)};
}

struct window grains_cut(struct window *rest, enum grain *grain)
{
    int64_t from = rest->from;
    *grain = GRAIN_MONTH;
    while (*grain > GRAIN_SECOND &&
           (grain_floor(*grain, from) != from || grain_next(*grain, from) > rest->to))
        --*grain;
    rest->from = grain_floor(*grain, rest->to);
    if (*grain < GRAIN_MONTH)
        rest->from = MIN(rest->from, grain_next(*grain + 1, from));
    return (struct window){from, rest->from};
}

struct bundle grain_bundle(enum grain grain)
{
    static const struct bundle bundles[GRAIN_COUNT] = {
        [GRAIN_MINUTE] = {11, 15 * MINUTE},
        [GRAIN_HOUR] = {12, 12 * HOUR},
    };
    return bundles[grain];
}
