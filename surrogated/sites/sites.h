/*
 * The sites that this surrogate serves, in generations that never change. Each loop counts its own
 * users of a generation through a view, so that a request writes to nothing that loops share.
 */
#pragma once

#include "common/site/site.h"
#include "surrogated/sites/balancer.h"
#include "surrogated/sites/origin_limiter.h"
#include "surrogated/sites/site_counters.h"

struct sites;
struct site_view;

struct served_site {
    struct site site;
    struct account *account;
    struct origin_limiter *limiter;
    struct balancer *balancers; /* in the order of site_pool */
};

static inline struct balancer *served_site_balancer(const struct served_site *served,
                                                    const struct origin_pool *pool)
{
    return &served->balancers[site_pool_index(&served->site, pool)];
}

/* By the pool's name, which is NULL for the site's own. NULL if there is no such pool or site. */
const struct balancer *served_site_find_balancer(const struct served_site *served,
                                                 const char *pool);

struct sites *sites_create(struct site_counters *site_counters, size_t loop_count);

/* Once the loops have stopped. */
void sites_free(struct sites *sites);

/* From one thread at a time, with a list of named definitions. On failure the old ones stay. */
bool sites_replace(struct sites *sites, const json_t *definitions, struct error *error);

/* The calling loop's view of the present sites, to be released on it. NULL if none were given. */
struct site_view *sites_view(struct sites *sites);
struct site_view *site_view_retain(struct site_view *view);
void site_view_release(struct site_view *view);

/*
 * These return NULL for no site. A site lasts as long as the view. Beside its hosts, it has its
 * routing host and the names below that. Among wildcards, the longest wins.
 */
const struct served_site *site_view_by_host(const struct site_view *view, struct span host);
const struct served_site *site_view_by_name(const struct site_view *view, struct span name);
const struct served_site *site_view_at(const struct site_view *view, size_t index);

typedef void origin_visitor(void *context, const struct site *site, const struct origin_pool *pool,
                            const struct origin *origin, struct origin_state *state);

/* Each origin of each pool that has a health_path. The view may be NULL. */
void site_view_visit_checked(const struct site_view *view, origin_visitor *visit, void *context);
