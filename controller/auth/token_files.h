/*
 * admin.token and join.token in the state folder. Of several controllers, each has its own pair,
 * and every token works on all of them.
 */
#pragma once

#include "controller/core/fleet.h"

/* Takes the tokens from their files, and makes any that is missing. */
bool token_files_open(struct fleet *fleet, struct error *error);

/* Gives them the form that names the issuer. Except on a standby, it needs the writer's turn. */
bool token_files_update(const struct fleet *fleet, struct error *error);

/* Revokes any token. One that is in a file is replaced there by a new one. */
bool token_files_revoke(struct fleet *fleet, const char *name, struct fault *fault);
