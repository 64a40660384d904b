/* The surrogate and the controller use the same names, so each has a program of its own. */
#include "tests/fuzz/fuzz.h"

const struct fuzz_entry fuzz_entries[] = {
    {"request", fuzz_request},
    {"http2_request", fuzz_http2_request},
    {"control_stream", fuzz_control_stream},
    {"reply", fuzz_reply},
    {"chunked", fuzz_chunked},
    {"field_values", fuzz_field_values},
    {"proxy_header", fuzz_proxy_header},
    {"purge_request", fuzz_purge_request},
    {"rules", fuzz_rules},
    {"feed", fuzz_feed},
    {"costs", fuzz_costs},
    {"dns", fuzz_dns},
    {"documents", fuzz_documents},
    {"orders", fuzz_orders},
    {"journal", fuzz_journal},
    {"patch", fuzz_patch},
    {"settings", fuzz_settings},
    {"disks", fuzz_disks},
    {"acme", fuzz_acme},
    {"logs", fuzz_logs},
    {0},
};
