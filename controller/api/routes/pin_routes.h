/* The handlers and schemas of pins. */
#pragma once

#include "controller/api/call.h"

call_handler pin_routes_list, pin_routes_post, pin_routes_delete;

extern const struct schema_field pin_request_schema[], pin_receipt_schema[];
extern const struct schema_field pin_page_schema[], pin_query[];
