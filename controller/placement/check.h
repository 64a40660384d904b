/* Refuses a problem that is out of range, so that no algorithm has to look. */
#pragma once

#include "controller/placement/placement.h"

bool placement_check_problem(const struct placement_problem *problem, struct error *error);
