/* Serves the files of controller/dashboard/, which the build puts into the program. */
#pragma once

#include "controller/api/call.h"

call_handler dashboard_routes_get_page, dashboard_routes_get_file;

extern const struct schema_field dashboard_segment;
