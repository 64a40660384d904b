/* Tells each surrogate what it is to hold. All manifests share one version. */
#pragma once

#include "controller/core/fleet.h"

/* NULL until there has been a placement, a pin or a prefetch. The caller frees it. */
char *manifest_version(struct transaction *transaction);

/* Called in the transaction that changes any manifest, which then ends with fleet_publish. */
void manifest_renew(struct transaction *transaction);

/* The reply to GET /manifest. */
json_t *manifest_for(struct fleet *fleet, const char *surrogate, struct fault *fault);
