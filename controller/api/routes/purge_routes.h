/* Purges: the operators' routes, and the two by which surrogates follow and add to the log. */
#pragma once

#include "controller/api/call.h"

extern const struct schema_field purge_segment, purge_request_schema[], purge_receipt_schema[],
    purge_schema[], purge_page_schema[], purge_poll_schema[], purge_relay_schema[];

call_handler purge_routes_post, purge_routes_list, purge_routes_get, purge_routes_poll,
    purge_routes_relay;
