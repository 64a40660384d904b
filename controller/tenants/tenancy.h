/*
 * What an edit token may make of its sites. It may keep and rearrange what the site has, bring back
 * what an admin last gave it, and add the hosts and origins that the token allows.
 */
#pragma once

#include "common/site/site.h"
#include "controller/core/caller.h"
#include "controller/core/fault.h"
#include "controller/db/db.h"
#include "controller/tenants/lookups.h"

/* One call's writes of sites. Set `caller` in a zeroed one. */
struct tenancy {
    const struct caller *caller;
    struct lookups lookups;
};

/*
 * As site_from_json, for a definition that is to be stored in this write. For a tenant it also
 * refuses what the token does not allow, and sets the site's origin_networks. `given` is what the
 * call itself said, before any merging and without restored secrets; it is NULL for a rollback.
 */
bool tenancy_compile(struct tenancy *tenancy, struct transaction *transaction, struct site *site,
                     const char *name, const json_t *definition, const json_t *given,
                     struct fault *fault);

/*
 * After a write has failed and ended. If it lacked the addresses of some names, this looks them up,
 * clears the fault and returns true: the write is to be tried again.
 */
bool tenancy_retry(struct tenancy *tenancy, struct fault *fault);

void tenancy_free(struct tenancy *tenancy);
