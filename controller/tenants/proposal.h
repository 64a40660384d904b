/* A tenant's change of a site, with all that it is judged by. Private to this folder. */
#pragma once

#include "common/site/site.h"
#include "controller/core/caller.h"
#include "controller/core/fault.h"
#include "controller/db/tokens.h"
#include "controller/tenants/lookups.h"

struct proposal {
    struct transaction *transaction;
    const struct caller *caller;
    struct lookups *lookups;
    const struct token_row *token;
    const struct site *wanted;
    const struct site *stored;
    const struct site *approved; /* as an admin last stored it, which may be `stored` */
    struct fault *fault;
};

/* Each host must be one that the site has or had from an admin, or one that the token allows. */
bool proposal_check_hosts(const struct proposal *proposal);

/* Likewise for each origin and followed host. Adds to `lines` the site's new origin_networks. */
bool proposal_check_origins(const struct proposal *proposal, json_t *lines);

/* A new `redirect` must lead to public addresses, or to ones that the token allows. */
bool proposal_check_redirects(const struct proposal *proposal);

/* Whether `pool` of the wanted site gets from `origin` no more than a pool of `earlier` could. */
bool proposal_reuses_origin(const struct proposal *proposal, const struct origin_pool *pool,
                            const struct origin *origin, const struct site *earlier,
                            const struct origin_pool *earlier_pool);

/* A secret that the tenant has not `given`, and so may not know, must go where it went before. */
bool proposal_check_secrets(const struct proposal *proposal, const json_t *given);

/* Puts "pools: NAME" before the fault's message if the pool has a name, and yields false. */
bool proposal_blame_pool(const struct proposal *proposal, const struct origin_pool *pool);
