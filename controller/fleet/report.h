/* Takes in a surrogate's report, in one transaction. */
#pragma once

#include "controller/fleet/caller.h"
#include "controller/fleet/fleet.h"

bool report_accept(struct fleet *fleet, const struct caller *caller, const json_t *report,
                   struct fault *fault);
