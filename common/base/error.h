/* A message for a person, filled in by the function that failed. */
#pragma once

#include <stdbool.h>

struct error {
    char message[512];
};

__attribute__((format(printf, 2, 3))) void error_set(struct error *error, const char *format, ...);

/* Puts "CONTEXT: " before the message. */
__attribute__((format(printf, 2, 3))) void error_prefix(struct error *error, const char *format,
                                                        ...);

/* Sets the message and yields false, for "return FAIL(error, ...)". */
#define FAIL(error, ...) (error_set(error, __VA_ARGS__), false)
