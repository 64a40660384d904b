/* The keys of a site that a command line gives. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

/*
 * An object with what --file has, and over that the options, and each KEY=VALUE after the site's
 * name. A key of --unset is null. NULL with the command's error set.
 */
json_t *site_settings_gather(struct command *command);

/* Fails unless the site has each key of --unset, so that a misspelt key is not taken as done. */
bool site_settings_check_unset(struct command *command, json_t *site);
