/* Starts, reconfigures and stops the fleet's state and its threads. One of them does the upkeep. */
#pragma once

#include "controller/core/fleet.h"

/*
 * Starts the fleet's threads. A standby, which has an election but no epoch, has none, and only
 * reads the CA. The first three arguments outlive it. NULL on failure.
 */
struct fleet *fleet_open(struct db *db, const struct fleet_settings *settings,
                         struct election *election, const struct tenure *tenure,
                         struct error *error);

/* They outlive it. The state folder stays the first one. */
void fleet_reconfigure(struct fleet *fleet, const struct fleet_settings *settings);

/* Returns once it has had the lock and a look at the database. */
void fleet_probe(struct fleet *fleet);

/* Makes every wait and every long job end soon. */
void fleet_stop(struct fleet *fleet);

/* Stops it and joins its threads, while no other uses it. It can still serve as a standby. */
void fleet_retire(struct fleet *fleet);

/* Retires and frees it. */
void fleet_close(struct fleet *fleet);
