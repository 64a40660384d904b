/* Measures the RTT to each site's origin: the first of its origins that answers a HEAD. */
#pragma once

#include <jansson.h>

#include "surrogated/serve/service.h"

struct origins;

struct origins *origins_create(const struct service *service);
void origins_free(struct origins *origins);

/* After the sites have changed. */
void origins_refresh(struct origins *origins);

/* Adds the RTT in ms of each that answers, under "origin:SITE". */
void origins_report(const struct origins *origins, json_t *rtts);

/* Calls `visit` with the name of each site none of whose origins answers. */
void origins_visit_failing(const struct origins *origins,
                           void (*visit)(void *context, const char *site), void *context);
