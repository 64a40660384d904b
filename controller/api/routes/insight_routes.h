/* The handlers and schemas of what operators look at first: status, top objects, explanations. */
#pragma once

#include "controller/api/call.h"

call_handler insight_routes_get_status, insight_routes_get_top, insight_routes_explain;

extern const struct schema_field status_schema[], top_query[], top_schema[];
extern const struct schema_field explain_query[], explain_schema[];

/* In a surrogate's answer. */
extern const struct schema_field explanation_schema[];

/* ---- What an explanation shares with a preview ---- */

enum {
    INSIGHT_LONGEST_METHOD = 32,
    INSIGHT_LONGEST_HEADER = 8192
};

bool insight_routes_check_header(const char *text, struct error *error);
bool insight_routes_check_method(const char *text, struct error *error);
bool insight_routes_check_client(const char *text, struct error *error);

extern const struct schema_field matched_rule_schema[];

// clang-format off
#define INSIGHT_REQUEST_FIELDS(headers) \
    {"url", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "As clients ask for it; http:// may be left out"}, \
    {headers, SCHEMA_TEXT, SCHEMA_LIST, "Of the request, as Name: value", \
     .most = INSIGHT_LONGEST_HEADER, .check = insight_routes_check_header}, \
    {"method", SCHEMA_TEXT, .help = "GET by default", .most = INSIGHT_LONGEST_METHOD, \
     .check = insight_routes_check_method}, \
    {"client", SCHEMA_TEXT, .help = "The client's address, for rules on addresses and countries", \
     .check = insight_routes_check_client}
#define INSIGHT_PLAN_FIELDS \
    {"key", SCHEMA_TEXT, .help = "The target that it is stored under"}, \
    {"rule", SCHEMA_TEXT, .help = "The prefix of the site's rule that applies, if one does"}, \
    {"rules", SCHEMA_OBJECT, SCHEMA_LIST, "Those that matched, in order", \
     .fields = matched_rule_schema}, \
    {"pool", SCHEMA_TEXT, .help = "Where a miss goes; default for the site's own origins"}, \
    {"origin_target", SCHEMA_TEXT, .help = "What the pool's first origin is asked for"}, \
    {"variant", SCHEMA_TEXT, .help = "What keeps its copy apart from others with the same key"}, \
    {"ambiguity", SCHEMA_TEXT, .help = "Why the rules cannot judge the path for certain"}, \
    {"notes", SCHEMA_TEXT, SCHEMA_LIST, .help = "Why a real request could fare otherwise"}
// clang-format on
