/* surrogatectl generate: seeded inputs for plan, simulate and replay, as CSV on standard output. */
#pragma once

#include "controller/ctl/command.h"

command_verb generate_verbs_topology, generate_verbs_site, generate_verbs_trace;
