#include "common/base/units.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/span.h"

struct unit {
    const char *name;
    int64_t factor;
};

static const struct unit size_units[] = {
    {"", 1},      {"B", 1},          {"K", KIB},         {"KB", KIB},         {"KiB", KIB},
    {"M", MIB},   {"MB", MIB},       {"MiB", MIB},       {"G", GIB},          {"GB", GIB},
    {"GiB", GIB}, {"T", 1024 * GIB}, {"TB", 1024 * GIB}, {"TiB", 1024 * GIB},
};

static const struct unit time_units[] = {
    {"d", DAY}, {"h", HOUR}, {"m", MINUTE}, {"min", MINUTE}, {"s", SECOND}, {"ms", MILLISECOND},
};

static bool parse(const char *text, const struct unit *units, size_t count, int64_t *result)
{
    size_t digits = strspn(text, "0123456789.");
    char *end = NULL;
    double number = strtod(text, &end);
    if (digits == 0 || end != text + digits)
        return false;
    struct span name = span_trim(span_of(end));
    for (size_t i = 0; i < count; i++) {
        double value = number * (double)units[i].factor;
        if (span_equal_nocase(name, span_of(units[i].name)) && value < 0x1p60) {
            *result = llround(value);
            return true;
        }
    }
    return false;
}

bool units_parse_size(const char *text, int64_t *bytes, struct error *error)
{
    return parse(text, size_units, COUNT_OF(size_units), bytes) ||
           FAIL(error, "\"%s\" is not a size; write it like 512M or 2GiB", text);
}

bool units_parse_time(const char *text, int64_t *time, struct error *error)
{
    if (strcmp(text, "0") == 0) {
        *time = 0;
        return true;
    }
    return parse(text, time_units, COUNT_OF(time_units), time) ||
           FAIL(error, "\"%s\" is not a time; write it like 500ms, 30s, 5m, 2h or 2d", text);
}

struct units_text units_format_size(int64_t bytes)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
    double value = (double)bytes;
    size_t unit = 0;
    /* From 1023.95 on, one decimal would print as 1024.0. */
    for (; value >= 1023.95 && unit + 1 < COUNT_OF(names); unit++)
        value /= 1024;
    struct units_text result;
    snprintf(result.text, sizeof result.text, "%.*f %s", unit ? 1 : 0, value, names[unit]);
    return result;
}

struct units_text units_format_time(int64_t time)
{
    struct units_text result = {"0s"};
    const struct unit *unit = time_units;
    while (time % unit->factor && unit->factor > MILLISECOND)
        unit++;
    if (time % MILLISECOND)
        snprintf(result.text, sizeof result.text, "%.3fms", (double)time / MILLISECOND);
    else if (time)
        snprintf(result.text, sizeof result.text, "%" PRId64 "%s", time / unit->factor, unit->name);
    return result;
}
