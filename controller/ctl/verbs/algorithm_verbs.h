/* The verbs of the lasting choice of a placement algorithm. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

command_verb algorithm_verbs_show, algorithm_verbs_set, algorithm_verbs_reset;

/* Stores the choice. It returns as client_call does. */
json_t *algorithm_verbs_choose(struct command *command, const char *name);
