/* What monitors ask of the controller: whether it is alive and ready, and its metrics. */
#pragma once

#include "controller/api/route.h"

call_handler health_routes_get_alive, health_routes_get_ready, health_routes_get_metrics;

extern const struct schema_field health_schema[];

/* How the calls of each route have gone. Any thread may add to it. The caller frees it. */
struct call_tally *call_tally_create(const struct route *routes);

/* `route` is NULL for a call that matched none. */
void call_tally_add(struct call_tally *tally, const struct route *route, unsigned status,
                    int64_t duration);
