/* The fleet's certificate authority, and its replacement. */
#pragma once

#include "controller/api/call.h"

extern const struct schema_field ca_certificate_query[], ca_schema[], ca_retirement_schema[];

call_handler ca_routes_get_certificate, ca_routes_get, ca_routes_replace, ca_routes_retire;
