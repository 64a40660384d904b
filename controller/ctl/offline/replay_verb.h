/* surrogatectl replay: sends a trace to a live fleet, checks the bodies, and sums up the times. */
#pragma once

#include "controller/ctl/command.h"

command_verb replay_verb;
