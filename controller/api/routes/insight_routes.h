/* The handlers and schemas of what operators look at first: status, top objects, explanations. */
#pragma once

#include "controller/api/call.h"

call_handler insight_routes_get_status, insight_routes_get_top, insight_routes_explain;

extern const struct schema_field status_schema[], top_query[], top_schema[];
extern const struct schema_field explain_query[], explain_schema[];

/* In a surrogate's answer. */
extern const struct schema_field explanation_schema[];
