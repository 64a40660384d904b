/* What storing a site would change, and what it would then do with a request. */
#pragma once

#include "controller/core/caller.h"
#include "controller/sites/sites.h"

/* It stores nothing, and refuses what sites_put would. `request` is the API's, or NULL.
 * A verdict names another site only if the caller reaches that. */
json_t *preview_site(struct fleet *fleet, const struct site_write *write, json_t *definition,
                     const json_t *request, struct fault *fault);
