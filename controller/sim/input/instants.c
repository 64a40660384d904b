#include "controller/sim/input/instants.h"

#include <math.h>

#include "common/base/clock.h"

#define LATEST_SECOND 1e11

static bool take(const char **text, const char *characters)
{
    bool found = **text && strchr(characters, **text);
    *text += found;
    return found;
}

static bool take_number(const char **text, int least_digits, int most_digits, int highest,
                        int *number)
{
    int digits = 0;
    for (*number = 0; digits < most_digits && **text >= '0' && **text <= '9'; digits++)
        *number = 10 * *number + *(*text)++ - '0';
    return digits >= least_digits && *number <= highest;
}

static bool take_month_name(const char **text, int *month)
{
    static const char names[] = "janfebmaraprmayjunjulaugsepoctnovdec";
    struct span name = {*text, strnlen(*text, 3)};
    for (size_t i = 0; i < 12; i++) {
        if (span_equal_nocase(name, (struct span){names + 3 * i, 3})) {
            *month = (int)i + 1;
            *text += 3;
            return true;
        }
    }
    return false;
}

/* Years are counted from March, which puts the leap day at their end. */
static int64_t days_since_1970(int year, int month, int day)
{
    int64_t years = year - (month <= 2);
    int64_t months = (month + 9) % 12;
    return 365 * years + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day -
           719469;
}

/* With a number for the month, only points say that the day stands first. */
static bool take_day_and_month(const char **text, int *day, int *month)
{
    if (!take_number(text, 1, 2, 31, day))
        return false;
    if (take(text, "."))
        return take_number(text, 1, 2, 12, month) && take(text, ".");
    return take(text, "-/ ") && take_month_name(text, month) && take(text, "-/ ");
}

static bool take_date(const char **text, int64_t *days)
{
    int year = 0, month = 0, day = 0;
    bool taken =
        strspn(*text, "0123456789") == 4
            ? take_number(text, 4, 4, 9999, &year) && take(text, "-/") &&
                  take_number(text, 1, 2, 12, &month) && take(text, "-/") &&
                  take_number(text, 1, 2, 31, &day)
            : take_day_and_month(text, &day, &month) && take_number(text, 4, 4, 9999, &year);
    *days = days_since_1970(year, month, day);
    return taken && year && month && day &&
           *days < days_since_1970(year + month / 12, month % 12 + 1, 1);
}

static bool take_clock(const char **text, int64_t *time)
{
    int hours = 0, minutes = 0, seconds = 0, digit = 0;
    if (!(take_number(text, 1, 2, 23, &hours) && take(text, ":") &&
          take_number(text, 2, 2, 59, &minutes)) ||
        (take(text, ":") && !take_number(text, 2, 2, 60, &seconds)))
        return false;
    *time = hours * HOUR + minutes * MINUTE + seconds * SECOND;
    if (take(text, ".,"))
        for (int64_t unit = SECOND / 10; take_number(text, 1, 1, 9, &digit); unit /= 10)
            *time += digit * unit;
    return true;
}

static bool read_zone(const char *text, int64_t *offset)
{
    take(&text, " ");
    if (!*text || strcmp(text, "Z") == 0 || strcmp(text, "z") == 0 || strcmp(text, "UTC") == 0 ||
        strcmp(text, "GMT") == 0)
        return true;
    int sign = *text == '-' ? -1 : 1;
    int hours = 0, minutes = 0;
    if (!take(&text, "+-") || !take_number(&text, 2, 2, 23, &hours))
        return false;
    if ((take(&text, ":") || *text) && !take_number(&text, 2, 2, 59, &minutes))
        return false;
    *offset = sign * (hours * HOUR + minutes * MINUTE);
    return !*text;
}

bool instant_parse_date(const char *text, int64_t *instant)
{
    int64_t days = 0, time = 0, offset = 0;
    if (!take_date(&text, &days) ||
        (*text && !(take(&text, "Tt :") && take_clock(&text, &time) && read_zone(text, &offset))))
        return false;
    *instant = days * DAY + time - offset;
    return true;
}

bool instant_of_number(double number, int64_t *instant)
{
    if (number >= LATEST_SECOND * 1e9)
        return false;
    double unit = SECOND;
    while (number * unit >= LATEST_SECOND * SECOND)
        unit /= 1000;
    *instant = llround(number * unit);
    return true;
}

bool instant_parse(struct span text, struct number_style *style, int64_t *instant,
                   struct error *error)
{
    if (instant_parse_date(text.data, instant))
        return true;
    double number = 0;
    if (!number_parse(text, NUMBER_MEASURE, style, &number, error) ||
        !instant_of_number(number, instant))
        return FAIL(error,
                    "\"%.60s\" is not a time, or leaves open which is the month; write it like "
                    "2026-03-01T12:00:00Z, or in seconds since 1970",
                    text.data);
    return true;
}
