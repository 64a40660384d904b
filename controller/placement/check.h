/* Refuses a problem that is out of range or too large for memory, so that no algorithm has to look.
 */
#pragma once

#include "controller/placement/placement.h"

bool placement_check_problem(const struct placement_problem *problem, struct error *error);

/* `subject` begins the message, as in "a pin". */
bool placement_check_replicas(const struct placement_problem *problem, const char *subject,
                              const struct placement_replica *replicas, size_t count,
                              struct error *error);

/* A zeroed table of rows x columns cells, never of size 0. NULL, with a message, on failure. */
void *placement_allocate(size_t rows, size_t columns, size_t cell_size, struct error *error);
