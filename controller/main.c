/* surrogate-controller: reads the settings, wires the parts, and waits for a signal. */
#include <curl/curl.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/files.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/settings.h"
#include "controller/api/server.h"
#include "controller/fleet/placements.h"
#include "controller/fleet/x509.h"
#include "controller/placement/placement.h"
#include "controller/state/backup.h"

struct settings {
    struct server_settings server;
    char *restore;
    struct fleet_settings fleet;
};

static bool check_readable(const char *path, struct error *error)
{
    return access(path, R_OK) == 0 || FAIL(error, "cannot read %s: %s", path, strerror(errno));
}

#define AT(member) offsetof(struct settings, member)

static const struct setting table[] = {
    {"listen", SETTING_ADDRESS, AT(server.listen), "ADDR:PORT", "127.0.0.1:7480",
     .help = "Where operators and surrogates connect"},
    {"allow-plaintext", SETTING_BOOLEAN, AT(server.allow_plaintext),
     .help = "Serve plain HTTP, beside TLS, also beyond loopback"},
    {"tls-name", SETTING_TEXTS, AT(server.tls_names), "NAME",
     .help = "A further host name or address for the controller's certificate",
     .check = x509_check_name},
    {"certificate-lifetime", SETTING_TIME, AT(fleet.certificate_lifetime), "TIME", "90d",
     "How long a surrogate's certificate lasts", .least = 2 * SECOND, .most = 3650 * DAY},
    {"state-dir", SETTING_TEXT, AT(fleet.state_dir), "DIR",
     .help = "The folder of the database and the tokens; required"},
    {"restore", SETTING_TEXT, AT(restore), "FILE",
     .help = "Install this backup in the state folder, and exit", .check = check_readable},
    {"algorithm", SETTING_TEXT, AT(fleet.algorithm), "NAME", "il2p",
     "The placement algorithm, unless a request names one", .check = placement_check_algorithm},
    {"objective", SETTING_TEXT, AT(fleet.objective), "requests|bytes", "requests",
     "What the mean latency is taken over, which optimize lowers",
     .check = placements_check_objective},
    {"placement-interval", SETTING_TIME_OR_OFF, AT(fleet.placement_interval), "TIME|off", "10m",
     "How often to place without being asked", .least = 100 * MILLISECOND},
    {"demand-half-life", SETTING_TIME, AT(fleet.demand_half_life), "TIME", "1h",
     "The age at which a request counts half, at the interval", .least = 100 * MILLISECOND},
    {"min-gain", SETTING_RATIO, AT(fleet.min_gain), "R", "0.05",
     .help = "The share of the latency that the interval must save to replace replicas"},
    {"bound-time", SETTING_TIME, AT(fleet.bound_time), "TIME", "250ms",
     "How long a placement may search for its lower bound", .least = MILLISECOND, .most = HOUR},
    {"optimize-time", SETTING_TIME, AT(fleet.optimize_time), "TIME", "30s",
     "How long the algorithm optimize may search", .least = MILLISECOND, .most = HOUR},
    {"rtt-wait", SETTING_TIME, AT(fleet.rtt_wait), "TIME", "30s",
     "How long a placement waits for a surrogate, and for missing RTTs", .most = HOUR},
    {"lost-after", SETTING_TIME_OR_OFF, AT(fleet.lost_after), "TIME|off", "5m",
     "How long a surrogate may be down before its replicas are placed anew", .least = SECOND},
    {"max-observed-objects", SETTING_NUMBER, AT(fleet.max_observed_objects), "N", "1000000",
     .help = "How many unlisted objects the catalogue keeps"},
    {"origin-ca", SETTING_TEXT, AT(fleet.origin_ca), "FILE",
     .help = "The authorities to trust for https origins", .check = check_readable},
};

static bool validate(void *context, struct error *error)
{
    struct settings *settings = context;
    if (!settings->fleet.state_dir)
        return FAIL(error,
                    "--state-dir (state_dir) is missing: name a folder to keep the state in");
    /* libcurl does not read this variable by itself. */
    const char *authorities = getenv("SSL_CERT_FILE");
    if (!settings->fleet.origin_ca && authorities && *authorities)
        settings->fleet.origin_ca = memory_copy_text(authorities);
    return true;
}

static const struct settings_program program = {
    .name = "surrogate-controller",
    .variable_prefix = "SURROGATE_CONTROLLER_",
    .summary = "Keeps a fleet's sites and accounts, and decides which surrogate holds what.",
    .table = table,
    .count = COUNT_OF(table),
    .validate = validate,
};

static sigset_t handled_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    return signals;
}

static void wait_for_stop(void)
{
    sigset_t signals = handled_signals();
    int received = 0;
    while (sigwait(&signals, &received) == 0 && received == SIGHUP)
        log_info("ignoring SIGHUP: restart the controller to change its settings");
    log_info("stopping");
}

static bool serve(struct settings *settings, struct state *state, struct error *error)
{
    struct fleet *fleet = fleet_open(state, &settings->fleet, error);
    if (!fleet)
        return false;
    struct server *server = server_start(&settings->server, fleet, error);
    bool served = server != NULL;
    if (served) {
        log_info("ready on https://%s, and on http:// for %s, with the state in %s",
                 address_format(&settings->server.listen).text,
                 settings->server.allow_plaintext ? "anyone" : "loopback",
                 settings->fleet.state_dir);
        wait_for_stop();
        fleet_stop(fleet);
        server_stop(server);
    }
    fleet_close(fleet);
    return served;
}

static bool open_and_serve(struct settings *settings, struct error *error)
{
    struct state *state = state_open(settings->fleet.state_dir, error);
    if (!state)
        return false;
    bool served = serve(settings, state, error);
    state_close(state);
    return served;
}

static bool restore(const struct settings *settings, struct error *error)
{
    if (!state_restore(settings->fleet.state_dir, settings->restore, error))
        return false;
    log_info("restored %s into %s; now start the controller without --restore", settings->restore,
             settings->fleet.state_dir);
    return true;
}

static bool run(struct settings *settings, struct error *error)
{
    int folder_lock = files_claim_folder(settings->fleet.state_dir, error);
    if (folder_lock < 0)
        return false;
    bool done = settings->restore ? restore(settings, error) : open_and_serve(settings, error);
    close(folder_lock);
    return done;
}

/* Before any thread starts, since threads inherit the signal mask and share the libraries. */
static bool prepare_process(struct error *error)
{
    sigset_t signals = handled_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* A limit on file size is a full disk like any other. */

    struct rlimit descriptors;
    if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) {
        descriptors.rlim_cur = descriptors.rlim_max;
        setrlimit(RLIMIT_NOFILE, &descriptors);
    }
    json_object_seed(0);
    return curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK || FAIL(error, "cannot start libcurl");
}

int main(int argc, char **argv)
{
    struct settings settings = {0};
    int status = settings_read(&program, argc, argv, &settings);
    if (status == SETTINGS_RUN) {
        struct error error;
        status = prepare_process(&error) && run(&settings, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
        if (status != EXIT_SUCCESS)
            log_error("%s", error.message);
        curl_global_cleanup();
    }
    settings_free(&program, &settings);
    return status;
}
