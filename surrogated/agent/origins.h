/*
 * Measures the RTT to each site's origin: the first of its origins that answers. Sites that share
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

/* Adds the RTT in ms of each that answers, under "origin:SITE". */
void origins_report(const struct origins *origins, json_t *rtts);

/* Calls `visit` with the name of each site none of whose origins answers. */
void origins_visit_failing(const struct origins *origins,
                           void (*visit)(void *context, const char *site), void *context);
