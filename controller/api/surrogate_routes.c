#include "controller/api/surrogate_routes.h"

#include "common/counters.h"
#include "common/fleet.h"
#include "controller/api/fleet_routes.h"
#include "controller/fleet/accounts.h"
#include "controller/fleet/fields.h"
#include "controller/fleet/roster.h"
#include "controller/fleet/timestamp.h"

#define COUNTER_FIELD(constant, name, text) \
    {#name, SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = (text)},

#define UTILITY_HELP "(2/pi) atan(uploaded / downloaded); null with no traffic"

const struct schema_field surrogate_schema[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"up", "draining", "down", NULL}},
    {"version", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Its release"},
    {"peer_address", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Where its peers connect"},
    {"last_report", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"key_id", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, .help = "What its peers know it by"},
    {"drained", SCHEMA_BOOLEAN, SCHEMA_REQUIRED, .help = "Whether an operator has drained it"},
    {"clock_skew_ms", SCHEMA_INTEGER, SCHEMA_REQUIRED | SCHEMA_NULLABLE | SCHEMA_SIGNED,
     .help = "Its last report's time, less the controller's when that arrived"},
    {"load", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE, "As it reports it", .most = 1},
    {"public", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, "Where clients find it",
     .fields = public_schema},
    {"bandwidth_bps", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "As measured on its transfers"},
    {"capacity", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Its store's size in bytes"},
    {"static_capacity", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The most that pushes may take"},
    {"static_bytes", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"static_objects", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"dynamic_bytes", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"dynamic_objects", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"utility", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE, .help = UTILITY_HELP},
    COUNTERS(COUNTER_FIELD){0},
};

const struct schema_field surrogate_page_schema[] = {
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = surrogate_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool surrogate_routes_list(struct call *call)
{
    return call_reply_page(call, "surrogates",
                           roster_list(call->fleet, call_page(call), &call->fault), "name", NULL);
}

bool surrogate_routes_get(struct call *call)
{
    return call_reply(call, roster_show(call->fleet, call->segment, &call->fault));
}

bool surrogate_routes_delete(struct call *call)
{
    return roster_remove(call->fleet, call->segment, &call->fault);
}

bool surrogate_routes_drain(struct call *call)
{
    return roster_drain(call->fleet, call->segment, true, &call->fault);
}

bool surrogate_routes_undrain(struct call *call)
{
    return roster_drain(call->fleet, call->segment, false, &call->fault);
}

const struct schema_field rtt_schema[] = {
    {"rtt_ms", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_MAP,
     .help = "Milliseconds, by the surrogate that asks and then by the surrogate or "
             "\"origin:SITE\" that answers. A pair not yet measured is absent"},
    {0},
};

bool surrogate_routes_get_rtt(struct call *call)
{
    return call_reply(call, roster_rtts(call->fleet, &call->fault));
}

static bool check_time(const char *text, struct error *error)
{
    return timestamp_parse(text, &(int64_t){0}, error);
}

const struct schema_field utility_query[] = {
    {"from", SCHEMA_TEXT, .help = "RFC 3339, a date, or seconds since 1970", .check = check_time},
    {"to", SCHEMA_TEXT, .help = "The same; it is not included", .check = check_time},
    {"site", SCHEMA_TEXT, .help = "Only this site's traffic", .check = fleet_check_name},
    {0},
};

static const struct schema_field utility_row[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"utility", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE, .help = UTILITY_HELP},
    COUNTERS(COUNTER_FIELD){0},
};

const struct schema_field utility_schema[] = {
    {"utility", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The mean over the surrogates that had traffic"},
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = utility_row},
    {0},
};

static bool read_time(struct call *call, const char *name, int64_t *instant)
{
    return !field_is_set(call->query, name) ||
           timestamp_parse(field_text(call->query, name), instant, &call->fault.error);
}

bool surrogate_routes_get_utility(struct call *call)
{
    struct account_filter filter = ALL_ACCOUNTS;
    filter.site = json_string_value(json_object_get(call->query, "site"));
    if (!read_time(call, "from", &filter.from) || !read_time(call, "to", &filter.to))
        return false;
    if (filter.to < filter.from)
        return REFUSE(&call->fault, FAULT_INVALID, "to: is earlier than \"from\"");
    return call_reply(call, accounts_utility(call->fleet, filter, &call->fault));
}
