/* The handler and schemas of trying a site before it is stored. */
#pragma once

#include "controller/api/call.h"

call_handler preview_routes_post;

extern const struct schema_field preview_request_schema[], preview_schema[];
