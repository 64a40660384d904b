/* The one table of routes. It gives the dispatch, the checks on input, and the OpenAPI document. */
#pragma once

#include "controller/api/route.h"

/* Ends with a zeroed route. */
extern const struct route routes[];

/* Finds the route, and the segment, which the caller frees. NULL with the fault set. */
const struct route *route_find(const char *method, const char *path, char **segment,
                               struct fault *fault);

/* The value of an Allow header for that path. The caller frees it. */
char *route_allowed_methods(const char *path);
