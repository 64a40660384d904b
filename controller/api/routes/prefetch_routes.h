/* The handlers and schemas of prefetches. */
#pragma once

#include "controller/api/call.h"

call_handler prefetch_routes_list, prefetch_routes_post, prefetch_routes_get;
call_handler prefetch_routes_delete;

extern const struct schema_field prefetch_segment;
extern const struct schema_field prefetch_request_schema[], prefetch_receipt_schema[];
extern const struct schema_field prefetch_schema[], prefetch_page_schema[];
