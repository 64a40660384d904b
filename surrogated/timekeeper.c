#include "surrogated/timekeeper.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/agent/link.h"
#include "surrogated/agent/saved.h"
#include "surrogated/runtime/thread.h"

#define CLOCK_FILE "clock.json"
#define SAVING_INTERVAL (10 * MINUTE)
#define NOTABLE_CHANGE SECOND

/* Stands for a time that nothing tells, and leaves no object fresh. */
#define UNKNOWN_DOWNTIME (366 * DAY)

struct timekeeper {
    struct saved saved;
    char *boot; /* the kernel's id of this boot, or "" */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t stopped;
    bool is_stopping;
};

/* What ages are counted by. */
static int64_t age_time(void)
{
    int64_t now = clock_wall();
    return now + clock_setback();
}

static char *read_boot(void)
{
    struct buffer text = {0};
    struct error unused;
    files_read("/proc/sys/kernel/random/boot_id", KIB, &text, &unused);
    struct span line = buffer_span(&text);
    char *boot = span_copy(span_cut(&line, '\n'));
    buffer_free(&text);
    return boot;
}

static int64_t read_time(const json_t *file, const char *field)
{
    return MAX(0, MIN(message_integer(file, field), INT64_MAX / 8));
}

/* Within one boot of the host, the time that has passed is known without the wall clock. */
static void resume(const struct timekeeper *keeper, const json_t *file)
{
    clock_add_setback(read_time(file, "setback"));
    bool is_same_boot = *keeper->boot && strcmp(message_text(file, "boot"), keeper->boot) == 0;
    int64_t passed = is_same_boot ? clock_since_boot() - read_time(file, "since_boot") : 0;
    int64_t lost = read_time(file, "time") + MAX(passed, 0) - age_time();
    if (lost < NOTABLE_CHANGE)
        return;
    log_warning("the clock has gone back by %s%" PRId64 " s since the last run%s",
                is_same_boot ? "" : "at least ", lost / SECOND,
                is_same_boot ? "" : ", so all that is stored counts as stale");
    clock_add_setback(lost + (is_same_boot ? 0 : UNKNOWN_DOWNTIME));
}

static void save(const struct timekeeper *keeper)
{
    json_t *file = json_pack("{sI sI ss sI}", "time", (json_int_t)age_time(), "setback",
                             (json_int_t)clock_setback(), "boot", keeper->boot, "since_boot",
                             (json_int_t)clock_since_boot());
    struct error error;
    if (!saved_write_now(&keeper->saved, CLOCK_FILE, file, &error))
        log_recurring("%s", error.message);
    json_decref(file);
}

/* False once it is told to stop. */
static bool pause_briefly(struct timekeeper *keeper)
{
    int64_t deadline = clock_steady() + SECOND;
    struct timespec until = {.tv_sec = deadline / SECOND, .tv_nsec = deadline % SECOND * 1000};
    pthread_mutex_lock(&keeper->lock);
    if (!keeper->is_stopping)
        pthread_cond_timedwait(&keeper->stopped, &keeper->lock, &until);
    bool goes_on = !keeper->is_stopping;
    pthread_mutex_unlock(&keeper->lock);
    return goes_on;
}

static void *keep_time(void *argument)
{
    struct timekeeper *keeper = argument;
    int64_t saved_offset = 0;
    int64_t next_saving = 0;
    do {
        int64_t offset = clock_wall() - clock_since_boot();
        if (llabs(offset - saved_offset) >= NOTABLE_CHANGE || clock_steady() >= next_saving) {
            save(keeper);
            saved_offset = offset;
            next_saving = clock_steady() + SAVING_INTERVAL;
        }
        if (clock_ignored_jump())
            log_recurring("the system's clock has jumped by %+" PRId64
                          " s, which is ignored unless it lasts",
                          clock_ignored_jump() / SECOND);
    } while (pause_briefly(keeper));
    save(keeper);
    return NULL;
}

struct timekeeper *timekeeper_start(const char *folder)
{
    struct timekeeper *keeper = memory_allocate(sizeof *keeper);
    *keeper = (struct timekeeper){.saved.folder = folder, .boot = read_boot()};
    json_t *file = saved_read(&keeper->saved, CLOCK_FILE);
    resume(keeper, file);
    json_decref(file);
    pthread_mutex_init(&keeper->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&keeper->stopped, &steady);
    pthread_condattr_destroy(&steady);
    keeper->thread = thread_start("clock", keep_time, keeper);
    return keeper;
}

void timekeeper_stop(struct timekeeper *keeper)
{
    if (!keeper)
        return;
    pthread_mutex_lock(&keeper->lock);
    keeper->is_stopping = true;
    pthread_cond_signal(&keeper->stopped);
    pthread_mutex_unlock(&keeper->lock);
    pthread_join(keeper->thread, NULL);
    pthread_cond_destroy(&keeper->stopped);
    pthread_mutex_destroy(&keeper->lock);
    free(keeper->boot);
    free(keeper);
}
