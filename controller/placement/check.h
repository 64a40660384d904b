/* Refuses a problem that is out of range, so that no algorithm has to look. */
#pragma once

#include "controller/placement/placement.h"

bool placement_check_problem(const struct placement_problem *problem, struct error *error);

/* `subject` begins the message, as in "a pin". */
bool placement_check_replicas(const struct placement_problem *problem, const char *subject,
                              const struct placement_replica *replicas, size_t count,
                              struct error *error);
