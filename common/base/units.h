/* Sizes and times as people write them. */
#pragma once

#include <stdint.h>

#include "common/base/error.h"

#define KIB INT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* "4096", "512M", "1.5G", "2GiB", "2 GB": all powers of 1024. */
bool units_parse_size(const char *text, int64_t *bytes, struct error *error);

/* "500ms", "30s", "5m", "2h", "2d", or "0". */
bool units_parse_time(const char *text, int64_t *time, struct error *error);

/* Returned by value, so that a call can stand in an argument list. */
struct units_text {
    char text[32];
};

/* Rounded for reading: "512 B", "1.5 MiB". */
struct units_text units_format_size(int64_t bytes);

/* In the largest unit that divides it, so that it parses back: "90s", "2d". */
struct units_text units_format_time(int64_t time);
