/* Checks the controller's clock against the surrogates' clocks. */
#pragma once

#include "controller/core/fleet.h"

/*
 * A chore. A jump of the system's clock stays ignored while most surrogates still have the time
 * from before it. It also sets the fleet's `vouched_time`.
 */
bool clocks_compare(struct fleet *fleet, struct error *error);
