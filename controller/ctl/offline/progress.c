#include "controller/ctl/offline/progress.h"

#include <unistd.h>

#include "common/base/clock.h"
#include "controller/ctl/terminal.h"

#define FIRST_DELAY (500 * MILLISECOND)
#define INTERVAL (100 * MILLISECOND)

static void note(void *context, const char *text)
{
    progress_clear(context);
    terminal_line(stderr, "surrogatectl: %s", text);
}

static void show(void *context, const char *stage, double done)
{
    struct progress *progress = context;
    int64_t now = clock_steady();
    if (now < progress->next_time)
        return;
    progress->next_time = now + INTERVAL;
    progress->is_shown = true;
    fprintf(stderr, "\r%s%s %.0f%%\033[K", progress->task, stage, 100 * done);
}

void progress_start(struct progress *progress)
{
    *progress = (struct progress){
        .observer = {note, isatty(STDERR_FILENO) ? show : NULL, progress},
        .next_time = clock_steady() + FIRST_DELAY,
    };
}

void progress_name_run(struct progress *progress, const char *name, size_t index, size_t count)
{
    snprintf(progress->task, sizeof progress->task, "%s (%zu of %zu): ", name, index + 1, count);
}

void progress_clear(struct progress *progress)
{
    if (progress->is_shown)
        fputs("\r\033[K", stderr);
    progress->is_shown = false;
}
