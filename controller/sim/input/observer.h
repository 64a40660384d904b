/* How readers and simulations tell a person what they are doing, without printing. */
#pragma once

#include <stddef.h>

/* Both calls are optional. */
struct observer {
    /* What the user should know although the work goes on. It may quote a file's text. */
    void (*note)(void *context, const char *text);
    /* `done` goes from 0 to 1 in each stage. */
    void (*progress)(void *context, const char *stage, double done);
    void *context;
};

__attribute__((format(printf, 2, 3))) void observer_note(const struct observer *observer,
                                                         const char *format, ...);
void observer_progress(const struct observer *observer, const char *stage, double done);
