#include "common/base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "common/base/clock.h"

void log_line(const char *level, const char *format, ...)
{
    char message[1000];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    int64_t now = clock_wall();
    time_t seconds = now / SECOND;
    struct tm parts;
    char line[4 * sizeof message + 64];
    size_t length = strftime(line, 32, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    length += (size_t)snprintf(line + length, 32, ".%03dZ %s: ", (int)(now % SECOND / MILLISECOND),
                               level);
    for (const unsigned char *c = (const unsigned char *)message; *c; c++) {
        if (*c < 0x20 || *c == 0x7f)
            length += (size_t)snprintf(line + length, 5, "\\x%02x", *c);
        else
            line[length++] = (char)*c;
    }
    line[length++] = '\n';
    fwrite(line, 1, length, stderr);
}

bool log_is_due(_Atomic int64_t *next_due)
{
    int64_t now = clock_steady();
    int64_t due = atomic_load(next_due);
    return now >= due && atomic_compare_exchange_strong(next_due, &due, now + SECOND);
}
