#include "common/daemon/supervisor.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/param.h>
#include <systemd/sd-daemon.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"

#define TRIM_INTERVAL (15 * SECOND)
#define TIDY_INTERVAL (100 * MILLISECOND)
#define TIME_TO_STOP (90 * SECOND) /* systemd's default for TimeoutStopSec */

static sigset_t handled_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    return signals;
}

void supervisor_take_signals(void)
{
    sigset_t signals = handled_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* A limit on file size is a full disk like any other. */
}

enum order supervisor_poll(int64_t time)
{
    sigset_t signals = handled_signals();
    int number =
        sigtimedwait(&signals, NULL, &(struct timespec){time / SECOND, time % SECOND * 1000});
    return number < 0 ? ORDER_NONE : number == SIGHUP ? ORDER_RELOAD : ORDER_STOP;
}

void supervisor_serve(const struct supervised *daemon)
{
    uint64_t patience = 0;
    bool is_watched = sd_watchdog_enabled(false, &patience) > 0;
    int64_t pause =
        is_watched ? (int64_t)MIN(patience / 3, (uint64_t)TRIM_INTERVAL) : TRIM_INTERVAL;
    int64_t next_trim = clock_steady() + TRIM_INTERVAL;
    int64_t next_day = clock_steady() + DAY;
    bool is_untidy = daemon->tidy != NULL;
    sd_notify(false, "READY=1");
    for (enum order order;
         (order = supervisor_poll(is_untidy ? MIN(pause, TIDY_INTERVAL) : pause)) != ORDER_STOP;) {
        if (order == ORDER_RELOAD) {
            sd_notify(false, "RELOADING=1");
            daemon->reload(daemon->context);
            sd_notify(false, "READY=1");
        }
        if (daemon->daily && clock_steady() >= next_day) {
            daemon->daily(daemon->context);
            next_day = clock_steady() + DAY;
        }
        is_untidy = daemon->tidy && daemon->tidy(daemon->context);
        if (clock_steady() >= next_trim) {
            memory_return_free_pages();
            next_trim = clock_steady() + TRIM_INTERVAL;
        }
        if (is_watched) {
            daemon->probe(daemon->context);
            sd_notify(false, "WATCHDOG=1");
        }
    }
    sd_notify(false, "STOPPING=1");
    log_info("stopping");
}

/* The watchdog is not fed meanwhile: systemd stops it with the service, and food would restart it.
 */
void supervisor_extend_stop(int64_t time)
{
    sd_notifyf(false, "EXTEND_TIMEOUT_USEC=%" PRIu64, (uint64_t)time + (uint64_t)TIME_TO_STOP);
}
