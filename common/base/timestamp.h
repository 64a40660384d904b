/* Instants as the API writes and reads them. */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

struct timestamp_text {
    char text[32];
};

/* RFC 3339 in UTC, to the second: "2026-03-01T12:00:00Z". */
struct timestamp_text timestamp_format(int64_t instant);

/* The same to the millisecond: "2026-03-01T12:00:00.250Z". */
struct timestamp_text timestamp_format_finely(int64_t instant);

/* RFC 3339, a date (its midnight in UTC), or seconds since 1970. Seconds may have a fraction. */
bool timestamp_parse(const char *text, int64_t *instant, struct error *error);
