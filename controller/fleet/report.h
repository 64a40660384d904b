/* Takes in a surrogate's report, in one transaction. */
#pragma once

#include "controller/fleet/fleet.h"

bool report_accept(struct fleet *fleet, const char *surrogate, const json_t *report,
                   struct fault *fault);
