/* Starts, reconfigures and stops the fleet's state and its threads. One of them does the upkeep. */
#pragma once

#include "controller/core/fleet.h"

/* Starts the fleet's threads. Both arguments outlive it. NULL on failure. */
struct fleet *fleet_open(struct db *db, const struct fleet_settings *settings, struct error *error);

/* They outlive it. The state folder stays the first one. */
void fleet_reconfigure(struct fleet *fleet, const struct fleet_settings *settings);

/* Returns once it has had the lock and a look at the database. */
void fleet_probe(struct fleet *fleet);

/* Makes every wait and every long job end soon. */
void fleet_stop(struct fleet *fleet);

/* Stops it and joins its threads. No other thread uses it any more. */
void fleet_close(struct fleet *fleet);
