/* Every request of an access log, whatever its method and status, one at a time. */
#pragma once

#include "controller/sim/input/log_line.h"
#include "controller/sim/input/observer.h"

struct log_stream {
    const char *path;
    const struct log_format *format; /* NULL for any that is known */
    const struct observer *observer;
    void (*take)(void *context, const struct log_line *line, size_t number);
    void *context;
    size_t skipped; /* lines */
};

/* Notes which lines it skipped. It fails if the file has lines, but none of a log. */
bool log_stream_read(struct log_stream *stream, struct error *error);
