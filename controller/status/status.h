/* The fleet at a glance: what is wrong, what to do next, and what it saves. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

/* A tenant gets the traffic and the problems of its own sites, and no placement. */
json_t *status_show(struct fleet *fleet, const struct caller *caller, struct fault *fault);
