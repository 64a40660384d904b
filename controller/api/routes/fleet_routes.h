/*
 * The handlers and schemas of the surrogates' protocol, which docs/internals/protocol.md describes.
 */
#pragma once

#include "controller/api/call.h"

call_handler fleet_routes_post_report, fleet_routes_post_state, fleet_routes_post_answers;
call_handler fleet_routes_post_join, fleet_routes_get_manifest, fleet_routes_get_costs;

extern const struct schema_field fleet_query[], join_schema[], report_schema[], answers_schema[];

/* Where clients find a surrogate. */
extern const struct schema_field public_schema[];
