/* The handlers and schemas of what surrogates report: their state and RTTs. */
#pragma once

#include "controller/api/call.h"

call_handler surrogate_routes_list, surrogate_routes_get, surrogate_routes_delete;
call_handler surrogate_routes_drain, surrogate_routes_undrain;
call_handler surrogate_routes_get_rtt;

extern const struct schema_field surrogate_schema[], surrogate_page_schema[];
extern const struct schema_field rtt_query[], rtt_schema[];
