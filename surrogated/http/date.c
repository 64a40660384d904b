#include "surrogated/http/date.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
static const char *const days[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                   "Thursday", "Friday", "Saturday"};

/* The index of the name that begins with these three letters, or -1. */
static int find_name(const char *letters, const char *const *names, int count)
{
    const char lower = 'a' - 'A';
    for (int i = 0; i < count; i++)
        if ((letters[0] & ~lower) == names[i][0] && (letters[1] | lower) == names[i][1] &&
            (letters[2] | lower) == names[i][2])
            return i;
    return -1;
}

/* Below 0 unless both are digits. */
static int two_digits(const char *text)
{
    unsigned tens = (unsigned)(text[0] - '0');
    unsigned units = (unsigned)(text[1] - '0');
    return tens <= 9 && units <= 9 ? (int)(10 * tens + units) : -10000;
}

static int four_digits(const char *text)
{
    return 100 * two_digits(text) + two_digits(text + 2); /* one that is bad outweighs the other */
}

/* "01:46:40" */
static bool read_time(const char *text, struct tm *parts)
{
    parts->tm_hour = two_digits(text);
    parts->tm_min = two_digits(text + 3);
    parts->tm_sec = two_digits(text + 6);
    return text[2] == ':' && text[5] == ':' &&
           (parts->tm_hour | parts->tm_min | parts->tm_sec) >= 0;
}

/* What follows the day's name: ", 09 Sep 2001 01:46:40 GMT" or ", 09-Sep-01 01:46:40 GMT". */
static bool read_with_zone(struct span text, char mark, size_t year_digits, struct tm *parts)
{
    if (text.length != strlen(", 09 Sep  01:46:40 GMT") + year_digits)
        return false;
    const char *date = text.data + strlen(", ");
    const char *time = date + strlen("09 Sep  ") + year_digits;
    parts->tm_mday = two_digits(date);
    parts->tm_mon = find_name(date + 3, months, COUNT_OF(months));
    parts->tm_year = year_digits == 4 ? four_digits(date + 7) : two_digits(date + 7);
    return span_starts_with(text, SPAN(", ")) && date[2] == mark && date[6] == mark &&
           time[-1] == ' ' && read_time(time, parts) && ascii_equal_nocase(time + 8, " GMT", 4) &&
           parts->tm_year >= 0;
}

/* The same for " Sep  9 01:46:40 2001". */
static bool read_asctime(struct span text, struct tm *parts)
{
    if (text.length != strlen(" Sep  9 01:46:40 2001"))
        return false;
    const char *rest = text.data;
    parts->tm_mon = find_name(rest + 1, months, COUNT_OF(months));
    parts->tm_mday = two_digits(rest[5] == ' ' ? (char[]){'0', rest[6]} : rest + 5);
    parts->tm_year = four_digits(rest + 17);
    return rest[0] == ' ' && rest[4] == ' ' && rest[7] == ' ' && rest[16] == ' ' &&
           read_time(rest + 8, parts) && parts->tm_year >= 0;
}

static struct tm parts_of(int64_t time)
{
    time_t seconds = time / SECOND;
    struct tm parts;
    gmtime_r(&seconds, &parts);
    return parts;
}

/*
 * Days since 1970 on the first of a month; month 12 is the next January. timegm takes a lock that
 * all threads share. Years here begin in March, so that they end with any leap day, and are counted
 * from 400 BC, so that none is negative.
 */
static int64_t first_day_of(int year, int month)
{
    const int64_t days_before_1970 = 865565;
    int64_t years = year + 400 - (month < 2);
    int months_since_march = (month + 10) % 12;
    return 365 * years + years / 4 - years / 100 + years / 400 +
           (153 * months_since_march + 2) / 5 - days_before_1970;
}

static bool read_any_format(struct span text, int64_t now, struct tm *parts)
{
    int weekday = text.length >= 3 ? find_name(text.data, days, COUNT_OF(days)) : -1;
    if (weekday < 0)
        return false;
    if (read_with_zone(span_skip(text, 3), ' ', 4, parts) ||
        read_asctime(span_skip(text, 3), parts))
        return true;
    struct span name = span_of(days[weekday]);
    if (!span_starts_with_nocase(text, name) ||
        !read_with_zone(span_skip(text, name.length), '-', 2, parts))
        return false;
    int latest = 1900 + parts_of(now).tm_year + 50;
    parts->tm_year = latest - (latest - parts->tm_year) % 100;
    return true;
}

bool date_parse(struct span text, int64_t now, int64_t *time)
{
    struct tm parts;
    if (!read_any_format(text, now, &parts) || parts.tm_mon < 0)
        return false;
    int64_t day = first_day_of(parts.tm_year, parts.tm_mon) + parts.tm_mday - 1;
    *time = day * DAY + parts.tm_hour * HOUR + parts.tm_min * MINUTE + parts.tm_sec * SECOND;
    return parts.tm_mday > 0 && day < first_day_of(parts.tm_year, parts.tm_mon + 1) &&
           parts.tm_hour <= 23 && parts.tm_min <= 59 && parts.tm_sec <= 60;
}

void date_write_field(struct buffer *out, int64_t time)
{
    struct tm parts = parts_of(time);
    buffer_format(out, "Date: %.3s, %02d %s %04d %02d:%02d:%02d GMT\r\n", days[parts.tm_wday],
                  parts.tm_mday, months[parts.tm_mon], 1900 + parts.tm_year, parts.tm_hour,
                  parts.tm_min, parts.tm_sec);
}
