/*
 * Measures the RTT to each pool: to the first of its origins that answers. Pools that share
 * an origin share its measurement, which comes from real fetches where it can, and else from HEADs.
 */
#pragma once

#include <jansson.h>

#include "surrogated/serve/service.h"

struct origins;

/* `probe_interval` is the longest pause between two probes of an origin; 0 for no probes. */
struct origins *origins_create(const struct service *service, int64_t probe_interval);
void origins_free(struct origins *origins);

/* After the sites have changed. */
void origins_refresh(struct origins *origins);

/* Adds the RTT in ms of each site's own pool, under "origin:SITE". */
void origins_report(const struct origins *origins, json_t *rtts);

typedef void pool_visitor(void *context, const struct site *site, const struct origin_pool *pool);

/* Each pool none of whose origins answers. */
void origins_visit_failing(const struct origins *origins, pool_visitor *visit, void *context);
