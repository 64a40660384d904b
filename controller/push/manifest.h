/* Tells each surrogate what it is to hold. All manifests share one version. */
#pragma once

#include "controller/core/fleet.h"

/* The reply to GET /manifest. `source` is as for polls_wait. */
json_t *manifest_for(struct fleet *fleet, const char *surrogate, struct shared_json **source,
                     struct fault *fault);
