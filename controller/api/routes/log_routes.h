/* The handlers and schemas of the fleet's recent requests and top clients. */
#pragma once

#include "controller/api/call.h"

call_handler log_routes_search, log_routes_get_top_clients;

extern const struct schema_field logs_query[], logs_schema[];
extern const struct schema_field top_clients_query[], top_clients_schema[];

/* What a surrogate answers. */
extern const struct schema_field log_answer_schema[];
