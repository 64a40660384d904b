/* The handlers and schemas of accounts, utility, prices and statements. */
#pragma once

#include "common/protocol/counters.h"
#include "controller/api/call.h"

call_handler account_routes_get, account_routes_get_utility;
call_handler account_routes_get_pricing, account_routes_put_pricing;
call_handler account_routes_get_statements, account_routes_get_statements_csv;

extern const struct schema_field accounts_query[], accounts_schema[], figures_schema[];
extern const struct schema_field period_query[], utility_schema[], statuses_schema[];
extern const struct schema_field pricing_schema[], statements_schema[];
extern const struct schema_field statements_query[], statements_csv_query[];

/* What accounts_describe gives. */
// clang-format off
#define ACCOUNT_COUNTER(constant, name, text) {#name, SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = (text)},
#define ACCOUNT_RATIO SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE
#define ACCOUNT_FLAT_FIGURES \
    PLAIN_COUNTERS(ACCOUNT_COUNTER) \
    {"hit_ratio", ACCOUNT_RATIO, "Hits over hits, misses and errors", .most = 1}, \
    {"byte_hit_ratio", ACCOUNT_RATIO, "hit_bytes over client_bytes", .most = 1}, \
    {"origin_offload", ACCOUNT_RATIO | SCHEMA_SIGNED, "1 - origin_bytes / client_bytes", .most = 1}, \
    {"mean_response_ms", ACCOUNT_RATIO, .help = "From a request to the end of its reply"}, \
    {"utility", ACCOUNT_RATIO, "The surrogates' mean of (2/pi) atan(uploaded / downloaded)", .most = 1}
#define ACCOUNT_FIGURES \
    ACCOUNT_FLAT_FIGURES, \
    {"statuses", SCHEMA_OBJECT, SCHEMA_REQUIRED, "Replies to clients, by their status", \
     .fields = statuses_schema}
// clang-format on
