/* The handlers and schemas of the lasting choice of a placement algorithm. */
#pragma once

#include "controller/api/call.h"

call_handler algorithm_routes_get, algorithm_routes_put, algorithm_routes_delete;

extern const struct schema_field algorithm_request_schema[], algorithm_schema[];
