/* The fleet at a glance: what is wrong, what to do next, and what it saves. */
#pragma once

#include "controller/core/fleet.h"

json_t *status_show(struct fleet *fleet, struct fault *fault);
