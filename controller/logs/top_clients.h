/* The clients that made the most of the fleet's recent requests. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

enum {
    TOP_CLIENTS_MOST = 100
};

/* The reply to GET /top-clients with that query. It waits for the surrogates. */
json_t *top_clients_list(struct fleet *fleet, const struct caller *caller, const json_t *query,
                         struct fault *fault);
