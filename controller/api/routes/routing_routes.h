/* The routing document. */
#pragma once

#include "controller/api/call.h"

extern const struct schema_field routing_schema[];

call_handler routing_routes_get, routing_routes_put;
