/* Takes in a surrogate's report, in one transaction. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

bool report_accept(struct fleet *fleet, const struct caller *caller, const json_t *report,
                   struct fault *fault);
