#include "controller/sim/input/observer.h"

#include <stdarg.h>
#include <stdio.h>

void observer_note(const struct observer *observer, const char *format, ...)
{
    if (!observer->note)
        return;
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    observer->note(observer->context, text);
}

void observer_progress(const struct observer *observer, const char *stage, double done)
{
    if (observer->progress)
        observer->progress(observer->context, stage, done);
}
