/*
 * Runs the fleet and its server, as the active controller or as a standby. Each change of role
 * starts both anew from the database, as a restart would. All calls are from main.
 */
#pragma once

#include "controller/settings.h"

struct roles;

/* Both arguments outlive it. NULL on failure. */
struct roles *roles_start(struct db *db, const struct settings *settings, struct error *error);

/* Takes up the role that the election has given. False if the controller cannot go on. */
bool roles_follow(struct roles *roles, struct error *error);

/* The settings outlive it. */
void roles_reconfigure(struct roles *roles, const struct fleet_settings *settings);
void roles_probe(struct roles *roles);
void roles_stop(struct roles *roles);

/* Runs a task that changes the database, while no other controller is active. */
bool roles_run_alone(struct db *db, const struct settings *settings,
                     bool (*task)(struct db *db, struct error *error), struct error *error);
