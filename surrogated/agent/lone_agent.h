/*
 * All that a surrogate outside a fleet has of the agent: it applies, saves and sweeps purges, and
 * measures the costs for rp-cost.
 */
#pragma once

#include "surrogated/agent/agent.h"

/* Returns once the purges that the last run left unswept are in force again. */
struct agent *lone_agent_start(const struct service *service, size_t loop_index, const char *folder,
                               double origin_weight);
void lone_agent_stop(struct agent *agent);
