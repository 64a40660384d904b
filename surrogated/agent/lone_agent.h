/* All that a surrogate outside a fleet has of the agent: it applies, saves and sweeps purges. */
#pragma once

#include "surrogated/agent/agent.h"

/* Returns once the purges that the last run left unswept are in force again. */
struct agent *lone_agent_start(const struct service *service, size_t loop_index,
                               const char *folder);
void lone_agent_stop(struct agent *agent);
