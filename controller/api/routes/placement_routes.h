/* The handlers and schemas of placements. */
#pragma once

#include "controller/api/call.h"

call_handler placement_routes_list, placement_routes_post, placement_routes_get;
call_handler placement_routes_list_objects;

extern const struct schema_field placement_segment;
extern const struct schema_field placement_request_schema[], placement_receipt_schema[];
extern const struct schema_field placement_schema[], placement_page_schema[];
extern const struct schema_field placed_page_query[], placed_page_schema[];
