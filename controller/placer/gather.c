#include "controller/placer/gather.h"

#include <math.h>
#include <string.h>

#include "common/protocol/fleet.h"
#include "controller/catalogue/catalogue.h"
#include "controller/catalogue/coded.h"
#include "controller/catalogue/jobs.h"
#include "controller/db/catalogue.h"
#include "controller/db/sites.h"
#include "controller/members/presence.h"
#include "controller/placer/present.h"

#define RECHECK_TIME (100 * MILLISECOND)

/* The next report may have been on its way already, so it takes two. */
#define DEMAND_WAIT (2 * FLEET_REPORT_INTERVAL + 2 * RECHECK_TIME)

struct gathering {
    struct fleet *fleet;
    const struct placement_job *job;
    struct error shown; /* what the job's record says that it waits for */
};

static bool show_wait(struct gathering *gathering, const char *awaited, struct error *error)
{
    if (strcmp(gathering->shown.message, awaited) == 0)
        return true;
    error_set(&gathering->shown, "%s", awaited);
    json_t *result = json_pack("{ss*}", "waiting_for", *awaited ? awaited : NULL);
    struct transaction *transaction = db_write(gathering->fleet->db, SURVIVES_KILL);
    db_set_placement_result(transaction, gathering->job, 0, result);
    json_decref(result);
    return db_finish(transaction, error);
}

static bool pause_for(struct gathering *gathering, const char *awaited, struct error *error)
{
    return show_wait(gathering, awaited, error) &&
           (fleet_sleep(gathering->fleet, RECHECK_TIME) || FAIL(error, "stopped"));
}

/* Finds a surrogate that is up and may not have told yet what it saw before the job was made. */
static bool find_unreported(const struct gathering *gathering, struct error *awaited)
{
    struct fleet *fleet = gathering->fleet;
    struct roster roster;
    struct transaction *transaction = db_read(fleet->db);
    roster_load(&roster, fleet, transaction);
    db_end(transaction);
    bool found = false;
    for (size_t i = 0; !found && i < roster.count; i++) {
        const struct member *member = &roster.members[i];
        found = member->state == MEMBER_UP &&
                presence_reported_until(fleet, member->name) < gathering->job->created;
        if (found)
            error_set(awaited, "the latest demand from %s", member->name);
    }
    roster_free(&roster);
    return found;
}

/* Without a list, the last second's requests may be all that there is to place. */
static bool await_demand(struct gathering *gathering, struct error *error)
{
    if (gathering->job->scheduled)
        return true;
    struct transaction *transaction = db_read(gathering->fleet->db);
    bool matters = db_site_count(transaction) > 0 && !db_has_listed_objects(transaction);
    bool working = db_finish(transaction, error);
    int64_t deadline = clock_steady() + DEMAND_WAIT;
    struct error awaited;
    while (working && matters && clock_steady() < deadline && find_unreported(gathering, &awaited))
        working = pause_for(gathering, awaited.message, error);
    return working;
}

/* Returns the open read that the topology came from, or NULL on failure. */
static struct transaction *await_topology(struct gathering *gathering, struct topology *topology,
                                          int64_t deadline, struct error *error)
{
    for (;;) {
        topology_free(topology);
        struct transaction *transaction = catalogue_jobs_read(gathering->fleet, NULL, error);
        if (!transaction)
            return NULL;
        topology_load(topology, gathering->fleet, transaction, gathering->job->scheduled);
        if (!*topology->awaited.message || clock_steady() >= deadline)
            return transaction;
        db_end(transaction);
        if (!pause_for(gathering, topology->awaited.message, error))
            return NULL;
    }
}

bool gather_snapshot(struct fleet *fleet, const struct placement_job *job,
                     struct snapshot *snapshot, struct error *error)
{
    /* A job that is begun again may still show what it waited for then. */
    struct gathering gathering = {fleet, job, .shown = {"unknown"}};
    if (!await_demand(&gathering, error))
        return false;
    struct topology *topology = &snapshot->topology;
    int64_t deadline = clock_steady() + fleet->settings->rtt_wait;
    struct transaction *transaction = await_topology(&gathering, topology, deadline, error);
    if (transaction && db_has_coded_objects(transaction, clock_wall())) {
        db_end(transaction);
        if (!show_wait(&gathering, "sizes from the origins", error) ||
            !coded_learn_sizes(fleet, topology->sites, error))
            return false;
        transaction = await_topology(&gathering, topology, deadline, error);
    }
    if (!transaction)
        return false;
    struct snapshot_terms terms = {
        .decay = {clock_wall(), job->scheduled ? fleet->settings->demand_half_life : 0},
        .horizon = fmin((double)fleet->settings->demand_half_life / M_LN2,
                        (double)(clock_steady() - fleet->started)),
        .kept_layout = job->scheduled ? db_applied_placement(transaction).layout : 0,
        .long_path_budget = catalogue_long_path_budget(fleet),
    };
    bool loaded = snapshot_load_catalogue(snapshot, transaction, terms, error) &&
                  present_load(snapshot, fleet, transaction, error);
    return db_finish(transaction, error) && loaded && show_wait(&gathering, "", error);
}
