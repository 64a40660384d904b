/* Finds the true sizes of the objects that surrogates have seen only in a compressed variant. */
#pragma once

#include "controller/core/fleet.h"

/*
 * Asks the origins of `sites`, a JSON object keyed by name, and stores what they say. It blocks for
 * a bounded time and holds no lock meanwhile. Only the database can make it fail.
 */
bool coded_learn_sizes(struct fleet *fleet, const json_t *sites, struct error *error);
