#include "controller/settings.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/cost/cost.h"
#include "common/daemon/sockets.h"
#include "common/protocol/fleet.h"
#include "controller/core/x509.h"
#include "controller/db/postgres/dial.h"
#include "controller/placement/placement.h"
#include "controller/placer/placements.h"

static bool check_readable(const char *path, struct error *error)
{
    return access(path, R_OK) == 0 || FAIL(error, "cannot read %s: %s", path, strerror(errno));
}

#define AT(member) offsetof(struct settings, member)
#define FIXED .needs_restart = true

static const struct setting table[] = {
    {"listen", SETTING_ADDRESS, AT(server.listen), "ADDR:PORT",
     .help = "Where operators and surrogates connect [127.0.0.1:7480]", FIXED},
    {"advertise", SETTING_SERVER, AT(advertise), "URL",
     .help = "How the standbys name this controller while it is the active one", FIXED},
    {"allow-plaintext", SETTING_BOOLEAN, AT(server.allow_plaintext),
     .help = "Serve plain HTTP, beside TLS, also beyond loopback", FIXED},
    {"tls-name", SETTING_TEXTS, AT(server.tls_names), "NAME",
     .help = "A further host name or address for the controller's certificate",
     .check = x509_check_name, FIXED},
    {"certificate-lifetime", SETTING_TIME, AT(fleet.certificate_lifetime), "TIME", "90d",
     "How long a surrogate's certificate lasts", .least = 2 * SECOND, .most = 3650 * DAY},
    {"state-dir", SETTING_TEXT, AT(fleet.state_dir), "DIR",
     .help = "The folder of the database and the tokens; required", FIXED},
    {"database", SETTING_TEXT, AT(database), "URL",
     .help = "Keep the fleet in this PostgreSQL database, not in the state folder",
     .check = pg_check_url, FIXED},
    {"restore", SETTING_TEXT, AT(restore), "FILE",
     .help = "Install this backup as the database, and exit", .check = check_readable},
    {"recover-ca", SETTING_BOOLEAN, AT(recover_ca),
     .help = "Replace a CA whose key is lost from the database, and exit"},
    {"algorithm", SETTING_TEXT, AT(fleet.algorithm), "NAME", PLACEMENT_AUTO,
     "The placement algorithm, unless a request names one", .check = placement_check_algorithm},
    {"objective", SETTING_TEXT, AT(fleet.objective), "requests|bytes", "requests",
     "What the mean latency is taken over, which optimize lowers",
     .check = placements_check_objective},
    {"origin-weight", SETTING_RATIO, AT(fleet.origin_weight), "R", COST_USUAL_WEIGHT_TEXT,
     "How much the origins' bytes count beside clients' time", .most = COST_HIGHEST_WEIGHT},
    {"placement-interval", SETTING_TIME_OR_OFF, AT(fleet.placement_interval), "TIME|off", "10m",
     "How often to place without being asked", .least = 100 * MILLISECOND},
    {"demand-half-life", SETTING_TIME, AT(fleet.demand_half_life), "TIME", "1h",
     "The age at which a request counts half, at the interval", .least = 100 * MILLISECOND},
    {"min-gain", SETTING_RATIO, AT(fleet.min_gain), "R", TEXT_OF(FLEET_MIN_GAIN),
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
    {"max-observed-size", SETTING_SIZE, AT(fleet.max_observed_size), "SIZE", "512M",
     "How much of the database they may take", .least = 64 * KIB},
    {"origin-ca", SETTING_TEXT, AT(fleet.origin_ca), "FILE",
     .help = "The authorities to trust for https origins", .check = check_readable},
    ACME_SETTING_ROWS(AT(fleet.acme)),
};

static bool validate(void *context, struct error *error)
{
    struct settings *settings = context;
    if (!settings->fleet.state_dir)
        return FAIL(error,
                    "--state-dir (state_dir) is missing: name a folder to keep the state in");
    if (settings->restore && settings->recover_ca)
        return FAIL(error, "--restore and --recover-ca: give one at a time");
    struct address *listen = &settings->server.listen;
    if (!listen->length && !sockets_stream_address(0, listen))
        address_parse("127.0.0.1:7480", listen, error);
    /* libcurl does not read this variable by itself. */
    const char *authorities = getenv("SSL_CERT_FILE");
    if (!settings->fleet.origin_ca && authorities && *authorities)
        settings->fleet.origin_ca = memory_copy_text(authorities);
    return acme_settings_finish(&settings->fleet.acme, error);
}

const struct settings_program controller_program = {
    .name = "surrogate-controller",
    .variable_prefix = "SURROGATE_CONTROLLER_",
    .summary = "Keeps a fleet's sites and accounts, and decides which surrogate holds what.",
    .table = table,
    .count = COUNT_OF(table),
    .validate = validate,
};

void controller_settings_free(struct settings *settings)
{
    acme_settings_free(&settings->fleet.acme);
    settings_free(&controller_program, settings);
}
