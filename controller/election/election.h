/*
 * Decides which of the controllers that share a database is the active one. That one renews a lease
 * in the database, and another takes over once it has seen no renewal for the lease's time. Each
 * measures that time on its own clock. Any thread may call these, between the start and the stop.
 */
#pragma once

#include "common/base/address.h"
#include "common/protocol/fleet.h"
#include "controller/db/db.h"

struct election;

/* One controller's time as the active one. A zeroed one is that of a standby. */
struct tenure {
    int64_t epoch;
    char own_id[FLEET_MAX_NAME + 1]; /* empty for the controller that was the first ever */
    bool is_shared;                  /* more than one controller has been active so far */
};

/* Returns after its first attempt to become active. NULL on failure. */
struct election *election_start(struct db *db, const char *state_dir, const char *url,
                                struct error *error);

/* It resigns, so that a standby need not wait. */
void election_stop(struct election *election);

struct election_state {
    struct tenure tenure;
    bool reaches_database;
    struct server_url active; /* another controller's; its text is empty if none is known */
};

struct election_state election_state(struct election *election);

/*
 * Whether that epoch's lease runs, so that no other controller can be active. If its renewal is
 * late, as after a pause of the process, this waits a moment for it.
 */
bool election_holds(struct election *election, int64_t epoch);

/* Gives up a tenure that cannot be used, and lets the others go first. */
void election_abstain(struct election *election, int64_t epoch);
