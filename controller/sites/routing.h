/* The operator's routing document, which surrogates get with the state. */
#pragma once

#include "controller/core/fleet.h"

json_t *routing_show(struct fleet *fleet, struct fault *fault);
json_t *routing_put(struct fleet *fleet, json_t *document, struct fault *fault);
