#include "surrogated/http/date.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
static const char *const days[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                   "Thursday", "Friday", "Saturday"};

/*
 * In a format, w and W are a short and a long day name, b is a month's name, and z is "GMT".
 * Each of d, y, h, m and s is one digit of day, year, hour, minute and second; D may be a space.
 */
static const char *const formats[] = {
    "w, dd b yyyy hh:mm:ss z",
    "W, dd-b-yy hh:mm:ss z",
    "w b Dd hh:mm:ss yyyy",
};

static bool take_word(struct span *text, struct span word)
{
    if (!span_starts_with_nocase(*text, word))
        return false;
    *text = span_skip(*text, word.length);
    return true;
}

static bool take_name(struct span *text, const char *const *names, int count, bool whole, int *out)
{
    for (*out = 0; *out < count; ++*out)
        if (take_word(text, (struct span){names[*out], whole ? strlen(names[*out]) : 3}))
            return true;
    return false;
}

static bool take_digit(struct span *text, int *number)
{
    if (!text->length || text->data[0] < '0' || text->data[0] > '9')
        return false;
    *number = *number * 10 + (text->data[0] - '0');
    *text = span_skip(*text, 1);
    return true;
}

static bool take(struct span *text, const char *symbol, struct tm *parts)
{
    switch (*symbol) {
    case 'w':
    case 'W':
        return take_name(text, days, COUNT_OF(days), *symbol == 'W', &parts->tm_wday);
    case 'b':
        return take_name(text, months, COUNT_OF(months), true, &parts->tm_mon);
    case 'z':
        return take_word(text, SPAN("GMT"));
    case 'D':
        return take_word(text, SPAN(" ")) || take_digit(text, &parts->tm_mday);
    case 'd':
        return take_digit(text, &parts->tm_mday);
    case 'y':
        return take_digit(text, &parts->tm_year);
    case 'h':
        return take_digit(text, &parts->tm_hour);
    case 'm':
        return take_digit(text, &parts->tm_min);
    case 's':
        return take_digit(text, &parts->tm_sec);
    default:
        return take_word(text, (struct span){symbol, 1});
    }
}

static bool matches(struct span text, const char *format, struct tm *parts)
{
    *parts = (struct tm){0};
    for (; *format; format++)
        if (!take(&text, format, parts))
            return false;
    return text.length == 0;
}

static struct tm parts_of(int64_t time)
{
    time_t seconds = time / SECOND;
    struct tm parts;
    gmtime_r(&seconds, &parts);
    return parts;
}

bool date_parse(struct span text, int64_t now, int64_t *time)
{
    struct tm parts;
    size_t format = 0;
    while (!matches(text, formats[format], &parts))
        if (++format == COUNT_OF(formats))
            return false;
    if (formats[format][0] == 'W') {
        int latest = 1900 + parts_of(now).tm_year + 50;
        parts.tm_year = latest - (latest - parts.tm_year) % 100;
    }
    if (parts.tm_hour > 23 || parts.tm_min > 59 || parts.tm_sec > 60)
        return false;
    int month = parts.tm_mon;
    int leap_second = parts.tm_sec == 60;
    parts.tm_sec -= leap_second;
    parts.tm_year -= 1900;
    *time = (timegm(&parts) + leap_second) * SECOND;
    return parts.tm_mon == month; /* timegm moves 31 February into March */
}

void date_write_field(struct buffer *out, int64_t time)
{
    struct tm parts = parts_of(time);
    buffer_format(out, "Date: %.3s, %02d %s %04d %02d:%02d:%02d GMT\r\n", days[parts.tm_wday],
                  parts.tm_mday, months[parts.tm_mon], 1900 + parts.tm_year, parts.tm_hour,
                  parts.tm_min, parts.tm_sec);
}
