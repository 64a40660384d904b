/* The handlers and schemas of the sites' certificates. */
#pragma once

#include "controller/api/call.h"

call_handler certificate_routes_get, certificate_routes_put, certificate_routes_delete;

extern const struct schema_field certificate_request_schema[], certificate_schema[];
