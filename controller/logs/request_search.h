/* Searches the recent requests of the whole fleet. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

/* The reply to GET /logs with that query. It waits for the surrogates. */
json_t *request_search(struct fleet *fleet, const struct caller *caller, const json_t *query,
                       struct fault *fault);
