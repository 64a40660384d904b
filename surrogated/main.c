/* surrogated: reads the settings, starts the daemon, and acts on signals. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "common/daemon/supervisor.h"
#include "surrogated/daemon.h"

struct process {
    int argc;
    char **argv;
    struct daemon *daemon;
    struct settings *first;
    struct settings *present;
};

static void replace_settings(struct process *process, struct settings *settings)
{
    if (process->present != process->first)
        surrogated_settings_free(process->present);
    process->present = settings;
}

static void reload(void *context)
{
    struct process *process = context;
    struct error error;
    struct settings *settings =
        surrogated_settings_read_again(process->argc, process->argv, &error);
    if (settings && daemon_reload(process->daemon, settings, &error)) {
        surrogated_settings_warn_of_restart(process->first, settings);
        replace_settings(process, settings);
        log_info("reloaded");
        return;
    }
    if (settings)
        surrogated_settings_free(settings);
    daemon_reopen_log(process->daemon, process->present);
    log_error("not reloaded, so the old settings stay: %s", error.message);
}

/* A key for session tickets that never changed would undo forward secrecy. */
static void renew_tls(void *context)
{
    const struct process *process = context;
    struct error error;
    if (process->present->listen_tls.count &&
        !daemon_reload(process->daemon, process->present, &error))
        log_warning("cannot read the certificates anew, so the old ones stay: %s", error.message);
}

static void probe(void *context)
{
    const struct process *process = context;
    daemon_probe(process->daemon);
}

static bool tidy(void *context)
{
    const struct process *process = context;
    return daemon_tidy(process->daemon);
}

/* A second signal ends the wait. */
static void await_clients(const struct process *process)
{
    int64_t deadline = clock_steady() + process->present->drain_timeout;
    while (daemon_connection_count(process->daemon) && clock_steady() < deadline &&
           supervisor_poll(10 * MILLISECOND) != ORDER_STOP)
        continue;
    if (daemon_connection_count(process->daemon))
        log_warning("closing %zu connections that have not finished",
                    daemon_connection_count(process->daemon));
}

static int run(struct process *process)
{
    memory_bound_heaps((int)process->first->workers);
    supervisor_take_signals();
    json_object_seed(0);
    struct error error;
    process->daemon = daemon_start(process->first, &error);
    if (process->daemon) {
        sockets_warn_of_unused();
        supervisor_serve(&(struct supervised){probe, reload, renew_tls, process, tidy});
        supervisor_extend_stop(process->present->drain_timeout);
        daemon_drain(process->daemon);
        await_clients(process);
        daemon_stop(process->daemon);
    } else {
        log_error("%s", error.message);
    }
    return process->daemon ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct process process = {.argc = argc, .argv = argv};
    sockets_inherit();
    int status = surrogated_settings_read(argc, argv, &process.first);
    process.present = process.first;
    if (status == SETTINGS_RUN)
        status = run(&process);
    replace_settings(&process, NULL);
    surrogated_settings_free(process.first);
    return status;
}
