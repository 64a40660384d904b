/* surrogate-controller: reads the settings, wires the parts, and acts on signals. */
#include <curl/curl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "common/daemon/supervisor.h"
#include "controller/auth/authority.h"
#include "controller/db/backup.h"
#include "controller/roles.h"
#include "controller/settings.h"

/* Threads may still be reading an earlier one, so all are kept. */
struct generation {
    struct generation *earlier;
    struct settings settings;
};

enum {
    HEAPS = 4
};

struct process {
    int argc;
    char **argv;
    struct settings first;
    struct generation *reloaded;
    struct roles *roles;
    struct error failure; /* that has ended the serving; empty if none */
};

static void drop_generation(struct process *process)
{
    struct generation *generation = process->reloaded;
    process->reloaded = generation->earlier;
    controller_settings_free(&generation->settings);
    free(generation);
}

static void reload(void *context)
{
    struct process *process = context;
    struct generation *generation = memory_allocate(sizeof *generation);
    *generation = (struct generation){.earlier = process->reloaded};
    process->reloaded = generation;
    struct settings *settings = &generation->settings;
    struct error error;
    if (!settings_read_again(&controller_program, process->argc, process->argv, settings, &error)) {
        drop_generation(process);
        log_error("not reloaded, so the old settings stay: %s", error.message);
        return;
    }
    settings_warn_of_restart(&controller_program, &process->first, settings);
    free(settings->fleet.state_dir);
    settings->fleet.state_dir = memory_copy_text(process->first.fleet.state_dir);
    roles_reconfigure(process->roles, &settings->fleet);
    log_info("reloaded");
}

static void probe(void *context)
{
    const struct process *process = context;
    roles_probe(process->roles);
}

static bool follow_election(void *context)
{
    struct process *process = context;
    if (!roles_follow(process->roles, &process->failure))
        kill(getpid(), SIGTERM);
    return true;
}

static bool serve(struct process *process, struct db *db, struct error *error)
{
    process->roles = roles_start(db, &process->first, error);
    if (!process->roles)
        return false;
    supervisor_serve(
        &(struct supervised){probe, reload, .context = process,
                             .tidy = process->first.database ? follow_election : NULL});
    roles_stop(process->roles);
    *error = process->failure;
    return !error->message[0];
}

static bool recover_ca(struct db *db, struct error *error)
{
    if (!authority_recover(db, error))
        return false;
    log_info("the fleet has a working CA again; now start the controller without --recover-ca, and "
             "see \"surrogatectl ca show\" for the surrogates that must join again");
    return true;
}

static bool open_and_serve(struct process *process, struct error *error)
{
    const struct settings *settings = &process->first;
    bool is_unreachable;
    struct db *db = settings->database
                        ? db_open_postgres(settings->database, settings->fleet.state_dir,
                                           &is_unreachable, error)
                        : db_open(settings->fleet.state_dir, error);
    if (!db)
        return false;
    bool done = process->first.recover_ca ? roles_run_alone(db, settings, recover_ca, error)
                                          : serve(process, db, error);
    db_close(db);
    return done;
}

static bool restore(const struct settings *settings, struct error *error)
{
    if (!db_restore(settings->fleet.state_dir, settings->database, settings->restore, error))
        return false;
    log_info("restored %s into %s; now start the controller without --restore", settings->restore,
             settings->database ? "PostgreSQL" : settings->fleet.state_dir);
    return true;
}

static bool run(struct process *process, struct error *error)
{
    const struct settings *settings = &process->first;
    int folder_lock = files_claim_folder(settings->fleet.state_dir, error);
    if (folder_lock < 0)
        return false;
    bool done = settings->restore ? restore(settings, error) : open_and_serve(process, error);
    close(folder_lock);
    return done;
}

/* Before any thread starts, since threads inherit the signal mask and share the libraries. */
static bool prepare_process(struct error *error)
{
    supervisor_take_signals();
    memory_bound_heaps(HEAPS);
    memory_merge_as_freed();
    files_raise_limit();
    json_object_seed(0);
    return curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK || FAIL(error, "cannot start libcurl");
}

int main(int argc, char **argv)
{
    struct process process = {.argc = argc, .argv = argv};
    sockets_inherit();
    int status = settings_read(&controller_program, argc, argv, &process.first);
    if (status == SETTINGS_RUN) {
        struct error error;
        status = prepare_process(&error) && run(&process, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
        if (status != EXIT_SUCCESS)
            log_error("%s", error.message);
        curl_global_cleanup();
    }
    while (process.reloaded)
        drop_generation(&process);
    controller_settings_free(&process.first);
    return status;
}
