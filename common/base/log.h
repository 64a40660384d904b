/*
 * The daemons' log: one line a message on standard error, from any thread. Control characters are
 * escaped, so text from a client can neither forge a line nor drive a terminal.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

__attribute__((format(printf, 2, 3))) void log_line(const char *level, const char *format, ...);

#define log_info(...) log_line("info", __VA_ARGS__)
#define log_warning(...) log_line("warning", __VA_ARGS__)
#define log_error(...) log_line("error", __VA_ARGS__)

/* For a fault that can recur with every request: this call site writes one line a second. */
#define log_recurring(...)               \
    do {                                 \
        static _Atomic int64_t next_due; \
        if (log_is_due(&next_due))       \
            log_warning(__VA_ARGS__);    \
    } while (0)

bool log_is_due(_Atomic int64_t *next_due);
