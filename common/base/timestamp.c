#include "common/base/timestamp.h"

#include <stdio.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/span.h"

/* The end of the year 9999. It also catches a count of milliseconds. */
#define LATEST_SECOND INT64_C(253402300799)

struct timestamp_text timestamp_format(int64_t instant)
{
    struct timestamp_text result = {""};
    time_t seconds = instant / SECOND;
    struct tm parts;
    if (gmtime_r(&seconds, &parts))
        strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return result;
}

struct timestamp_text timestamp_format_finely(int64_t instant)
{
    struct timestamp_text result = timestamp_format(instant);
    size_t seconds_end = strcspn(result.text, "Z");
    snprintf(result.text + seconds_end, sizeof result.text - seconds_end, ".%03dZ",
             (int)(instant % SECOND / MILLISECOND));
    return result;
}

static bool take_one_of(const char **text, const char *characters)
{
    if (**text == '\0' || !strchr(characters, **text))
        return false;
    ++*text;
    return true;
}

static bool take_number(const char **text, size_t digits, int most, int *number)
{
    int64_t value = 0;
    if (strnlen(*text, digits) < digits || !span_to_number((struct span){*text, digits}, &value))
        return false;
    *text += digits;
    *number = (int)value;
    return value <= most;
}

/* In microseconds. Further digits count for nothing. */
static int64_t take_fraction(const char **text)
{
    size_t digits = **text == '.' ? strspn(*text + 1, "0123456789") : 0;
    int64_t fraction = 0;
    int64_t unit = SECOND;
    for (size_t i = 1; i <= digits; i++) {
        unit /= 10;
        fraction += unit * ((*text)[i] - '0');
    }
    if (digits)
        *text += 1 + digits;
    return fraction;
}

static bool take_date(const char **text, int64_t *seconds)
{
    int year, month, day;
    if (!(take_number(text, 4, 9999, &year) && take_one_of(text, "-") &&
          take_number(text, 2, 12, &month) && take_one_of(text, "-") &&
          take_number(text, 2, 31, &day)))
        return false;
    struct tm parts = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    *seconds = timegm(&parts);
    return parts.tm_mon == month - 1 && parts.tm_mday == day; /* timegm makes 30 February March. */
}

static bool take_hours_and_minutes(const char **text, int *seconds)
{
    int hours, minutes;
    if (!(take_number(text, 2, 23, &hours) && take_one_of(text, ":") &&
          take_number(text, 2, 59, &minutes)))
        return false;
    *seconds = hours * 3600 + minutes * 60;
    return true;
}

/* An unescaped plus sign in a query arrives as a space. */
static bool take_time(const char **text, int64_t *seconds, int64_t *fraction)
{
    int clock, second, offset = 0;
    if (!(take_one_of(text, "Tt ") && take_hours_and_minutes(text, &clock) &&
          take_one_of(text, ":") && take_number(text, 2, 60, &second)))
        return false;
    *fraction = take_fraction(text);
    bool west = **text == '-';
    if (!take_one_of(text, "Zz") &&
        !(take_one_of(text, "+- ") && take_hours_and_minutes(text, &offset)))
        return false;
    *seconds += clock + second + (west ? offset : -offset);
    return true;
}

static bool read_seconds(const char *text, int64_t *seconds, int64_t *fraction)
{
    size_t digits = strspn(text, "0123456789");
    if (text[digits] == '-')
        return take_date(&text, seconds) &&
               (*text == '\0' || take_time(&text, seconds, fraction)) && *text == '\0';
    const char *rest = text + digits;
    *fraction = take_fraction(&rest);
    return *rest == '\0' && span_to_number((struct span){text, digits}, seconds);
}

bool timestamp_parse(const char *text, int64_t *instant, struct error *error)
{
    int64_t seconds = 0;
    int64_t fraction = 0;
    if (!read_seconds(text, &seconds, &fraction) || seconds < 0 || seconds > LATEST_SECOND)
        return FAIL(error,
                    "\"%.60s\" is not a time; write it like 2026-03-01, 2026-03-01T12:00:00Z or "
                    "in seconds since 1970",
                    text);
    *instant = seconds * SECOND + fraction;
    return true;
}
