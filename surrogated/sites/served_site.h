/* A compiled site, with what this surrogate keeps for it. Generations of the sites share it. */
#pragma once

#include "common/site/site.h"
#include "surrogated/runtime/references.h"
#include "surrogated/sites/balancer.h"
#include "surrogated/sites/origin_limiter.h"
#include "surrogated/sites/site_counters.h"

struct served_site {
    struct site site;
    struct account *account;
    struct origin_limiter *limiter;
    struct balancer *balancers; /* in the order of site_pool */
    struct references references;
    bool is_replaced; /* only for the thread that changes the sites */
};

/* Its origins take over their states from `earlier`, which may be NULL. NULL on failure. */
struct served_site *served_site_create(const char *name, const json_t *definition,
                                       const struct served_site *earlier, struct error *error);
void served_site_release(struct served_site *served);

static inline struct balancer *served_site_balancer(const struct served_site *served,
                                                    const struct origin_pool *pool)
{
    return &served->balancers[site_pool_index(&served->site, pool)];
}

/* By the pool's name, which is NULL for the site's own. NULL if there is no such pool or site. */
const struct balancer *served_site_find_balancer(const struct served_site *served,
                                                 const char *pool);

typedef void origin_visitor(void *context, const struct site *site, const struct origin_pool *pool,
                            const struct origin *origin, struct origin_state *state);

/* Each origin of each pool that has a health_path. `served` may be NULL. */
void served_site_visit_checked(const struct served_site *served, origin_visitor *visit,
                               void *context);
