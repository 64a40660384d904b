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

/*
 * Both add the RTT in ms of a site's own pool, under "origin:SITE". The first does so for those
 * that are new or have changed clearly, and for a portion of the others in turn.
 */
void origins_report(struct origins *origins, json_t *rtts);
void origins_report_site(struct origins *origins, const char *site, json_t *rtts);

/* For when the controller may have lost some. */
void origins_resend(struct origins *origins);

/* Whether there are RTTs that the controller may lack altogether. */
bool origins_owe_report(const struct origins *origins);

/* Of its own pool; RTT_UNKNOWN if there is none. */
int64_t origins_rtt_of_site(const struct origins *origins, const char *site);

typedef void pool_visitor(void *context, const struct site *site, const struct origin_pool *pool);

/* Each pool none of whose origins answers. */
void origins_visit_failing(const struct origins *origins, pool_visitor *visit, void *context);
