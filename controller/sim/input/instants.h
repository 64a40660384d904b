/* The times of requests, as traces and logs write them. Results are microseconds since 1970. */
#pragma once

#include "controller/sim/input/numbers.h"

/*
 * "2026-03-01T12:00:00.5+01:00", with a space for the T, slashes in the date, or any of its tail
 * left off; "01.03.2026 12:00"; or a log's "01/Mar/2026:12:00:00 +0100". Without a zone it is UTC.
 * The text ends at a NUL.
 */
bool instant_parse_date(const char *text, int64_t *instant);

/*
 * Seconds from any start. A number that would lie beyond the year 5000 is in milli-, micro- or
 * nanoseconds. False if it is too large even so.
 */
bool instant_of_number(double number, int64_t *instant);

/* A cell: such a date, or such a number. The message begins with the quoted text. */
bool instant_parse(struct span text, struct number_style *style, int64_t *instant,
                   struct error *error);
