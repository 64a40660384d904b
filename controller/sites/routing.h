/* The operator's routing document, which surrogates get with the state. */
#pragma once

#include "controller/core/fleet.h"

json_t *routing_show(struct fleet *fleet, struct fault *fault);
json_t *routing_put(struct fleet *fleet, json_t *document, struct fault *fault);

/* With the "serial" of its zones; NULL if none was ever put. */
json_t *routing_for_surrogates(struct transaction *transaction);
