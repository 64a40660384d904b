/* Tells each surrogate what it is to hold. All manifests share one version. */
#pragma once

#include "controller/core/fleet.h"

/*
 * The reply to GET /manifest, which the caller frees. `since` is the digest of the manifest that
 * the surrogate has, or "" if it takes no patches.
 */
char *manifest_for(struct fleet *fleet, const char *surrogate, const char *since,
                   struct fault *fault);

/* Once the fleet's threads have ended. */
void manifest_close(struct fleet *fleet);
