/* Turns what a request carries into a call's checked input. Each failure is the caller's fault. */
#pragma once

#include "common/base/span.h"
#include "controller/api/route.h"

/* Adds one decoded parameter to the call's query. */
bool input_add_parameter(struct call *call, const struct route *route, struct span name,
                         struct span value);

/* Checks the segment and the query, once it is complete. */
bool input_check_target(struct call *call, const struct route *route);

/* Parses and checks the body. An empty one counts as {}. */
bool input_read_body(struct call *call, const struct route *route, struct span body);
