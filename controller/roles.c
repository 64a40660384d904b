#include "controller/roles.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "controller/api/server/acceptor.h"
#include "controller/auth/authority.h"
#include "controller/db/leader.h"
#include "controller/lifecycle.h"

#define RETRY_INTERVAL SECOND
#define FIRST_RETRY_INTERVAL (100 * MILLISECOND)
#define WAIT_FOR_VACANCY (6 * SECOND)
#define WAIT_FOR_FOUNDER (15 * SECOND)

struct roles {
    struct db *db;
    const struct fleet_settings *fleet_settings;
    struct server_settings server_settings;
    int listener; /* It stays open, so connections wait for the end of a change. */
    struct election *election;
    struct fleet *fleet;
    struct server *server;
    int64_t next_review; /* steady */
};

/* The caller frees it. */
static char *own_url(const struct settings *settings, const struct server_settings *server)
{
    if (settings->advertise.text[0])
        return memory_copy_text(settings->advertise.text);
    if (!server->tls_names.count && !address_is_wildcard(&server->listen))
        return memory_format("https://%s", address_format(&server->listen).text);
    char host[HOST_NAME_MAX + 1] = "localhost";
    gethostname(host, sizeof host - 1);
    const char *name = server->tls_names.count ? server->tls_names.items[0] : host;
    return memory_format(strchr(name, ':') ? "https://[%s]:%d" : "https://%s:%d", name,
                         address_port(&server->listen));
}

static struct election_state current_state(const struct roles *roles)
{
    return roles->election ? election_state(roles->election) : (struct election_state){0};
}

/* No thread uses the database meanwhile, so nothing of the last tenure gets the new epoch. */
static struct fleet *open_fleet(struct roles *roles, const struct tenure *tenure,
                                struct error *error)
{
    db_set_epoch(roles->db, tenure->epoch);
    struct fleet *fleet =
        fleet_open(roles->db, roles->fleet_settings, roles->election, tenure, error);
    if (!fleet)
        db_set_epoch(roles->db, 0);
    else if (tenure->epoch)
        log_info("this is now the active controller, in epoch %" PRId64, tenure->epoch);
    return fleet;
}

/* Of controllers that start together on a new database, the others wait for the first one's CA. */
static bool open_first(struct roles *roles, struct error *error)
{
    int64_t deadline = clock_steady() + WAIT_FOR_FOUNDER;
    for (;;) {
        struct tenure tenure = current_state(roles).tenure;
        roles->fleet = open_fleet(roles, &tenure, error);
        if (roles->fleet || !roles->election || tenure.epoch || clock_steady() >= deadline)
            return roles->fleet != NULL;
        usleep(FIRST_RETRY_INTERVAL);
    }
}

static bool start_server(struct roles *roles, struct error *error)
{
    roles->server = server_start(&roles->server_settings, roles->listener, roles->fleet, error);
    return roles->server != NULL;
}

static void stop_server(struct roles *roles)
{
    db_stop(roles->db);
    if (roles->fleet)
        fleet_stop(roles->fleet);
    if (roles->server)
        server_stop(roles->server);
    roles->server = NULL;
}

static bool start_election(struct roles *roles, const struct settings *settings,
                           struct error *error)
{
    if (!db_is_shared(roles->db))
        return true;
    char *url = own_url(settings, &roles->server_settings);
    roles->election = election_start(roles->db, settings->fleet.state_dir, url, error);
    free(url);
    return roles->election != NULL;
}

struct roles *roles_start(struct db *db, const struct settings *settings, struct error *error)
{
    struct roles *roles = memory_allocate(sizeof *roles);
    *roles = (struct roles){db, &settings->fleet, .server_settings = settings->server};
    roles->listener = acceptor_listen(&roles->server_settings.listen, error);
    if (roles->listener < 0 || !start_election(roles, settings, error) ||
        !open_first(roles, error) || !start_server(roles, error)) {
        roles_stop(roles);
        return NULL;
    }
    sockets_warn_of_unused();
    log_info("ready on https://%s, and on http:// for %s, with the state in %s",
             address_format(&roles->server_settings.listen).text,
             settings->server.allow_plaintext ? "anyone" : "loopback",
             roles->election ? "PostgreSQL" : settings->fleet.state_dir);
    return roles;
}

/* If no fleet can be opened, the retired one stays, and answers as a standby does. */
static bool change(struct roles *roles, struct error *error)
{
    stop_server(roles);
    fleet_retire(roles->fleet);
    db_set_epoch(roles->db, 0);
    struct election_state state = current_state(roles);
    struct error cause;
    struct fleet *fleet = state.reaches_database ? open_fleet(roles, &state.tenure, &cause) : NULL;
    if (fleet) {
        fleet_close(roles->fleet);
        roles->fleet = fleet;
    } else if (state.reaches_database) {
        log_recurring("cannot %s, and will try again: %s",
                      state.tenure.epoch ? "take over" : "stand by", cause.message);
        if (state.tenure.epoch)
            election_abstain(roles->election, state.tenure.epoch);
    }
    return start_server(roles, error);
}

/* A standby shows the certificate of the fleet's present CA. */
static bool needs_change(struct roles *roles)
{
    struct election_state state = current_state(roles);
    const struct fleet *fleet = roles->fleet;
    if (state.tenure.epoch != (fleet->stopping ? 0 : fleet->tenure.epoch))
        return true;
    if (state.tenure.epoch || !state.reaches_database || clock_steady() < roles->next_review)
        return false;
    roles->next_review = clock_steady() + RETRY_INTERVAL;
    return fleet->stopping || !authority_is_stored(roles->db, fleet->authority);
}

bool roles_follow(struct roles *roles, struct error *error)
{
    return !roles->server || !needs_change(roles) || change(roles, error);
}

void roles_reconfigure(struct roles *roles, const struct fleet_settings *settings)
{
    roles->fleet_settings = settings;
    fleet_reconfigure(roles->fleet, settings);
}

void roles_probe(struct roles *roles)
{
    fleet_probe(roles->fleet);
}

void roles_stop(struct roles *roles)
{
    stop_server(roles);
    if (roles->listener >= 0)
        close(roles->listener);
    if (roles->fleet)
        fleet_close(roles->fleet);
    if (roles->election)
        election_stop(roles->election);
    free(roles);
}

bool roles_run_alone(struct db *db, const struct settings *settings,
                     bool (*task)(struct db *db, struct error *error), struct error *error)
{
    struct roles roles = {db, .server_settings = settings->server};
    if (!start_election(&roles, settings, error))
        return false;
    if (!roles.election)
        return task(db, error);
    int64_t deadline = clock_steady() + WAIT_FOR_VACANCY;
    while (!current_state(&roles).tenure.epoch && clock_steady() < deadline)
        usleep(FIRST_RETRY_INTERVAL);
    int64_t epoch = current_state(&roles).tenure.epoch;
    db_set_epoch(db, epoch);
    bool done = epoch ? task(db, error)
                      : FAIL(error, "another controller is active; stop all of them first");
    election_stop(roles.election);
    return done;
}
