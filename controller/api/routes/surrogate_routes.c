#include "controller/api/routes/surrogate_routes.h"

#include "common/base/json_fields.h"
#include "controller/api/routes/account_routes.h"
#include "controller/api/routes/fleet_routes.h"
#include "controller/members/surrogates.h"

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
    ACCOUNT_FIGURES,
    {0},
};

const struct schema_field surrogate_page_schema[] = {
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = surrogate_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool surrogate_routes_list(struct call *call)
{
    return call_reply_page(call, "surrogates",
                           surrogates_list(call->fleet, call_page(call), &call->fault), "name",
                           NULL);
}

bool surrogate_routes_get(struct call *call)
{
    return call_reply(call, surrogates_show(call->fleet, call->segment, &call->fault));
}

bool surrogate_routes_delete(struct call *call)
{
    return surrogates_remove(call->fleet, call->segment, &call->fault);
}

bool surrogate_routes_drain(struct call *call)
{
    return surrogates_drain(call->fleet, call->segment, true, &call->fault);
}

bool surrogate_routes_undrain(struct call *call)
{
    return surrogates_drain(call->fleet, call->segment, false, &call->fault);
}

const struct schema_field rtt_query[] = {
    {"from", SCHEMA_TEXT, .help = "Only the askers whose names have this text, in any case",
     .most = CALL_LONGEST_SEARCH},
    {"to", SCHEMA_TEXT, .help = "The same, for the surrogate or \"origin:SITE\" that answers",
     .most = CALL_LONGEST_SEARCH},
    {"origins", SCHEMA_INTEGER, .help = "At most so many origins, the first by name"},
    {0},
};

const struct schema_field rtt_schema[] = {
    {"rtt_ms", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_MAP,
     .help = "Milliseconds, by the surrogate that asks and then by the surrogate or "
             "\"origin:SITE\" that answers. A pair not yet measured is absent"},
    {"down", SCHEMA_TEXT, SCHEMA_LIST,
     .help = "Present if surrogates are down. The times from and to them are old"},
    {"origins", SCHEMA_INTEGER, .help = "If the query limits them: how many origins match"},
    {0},
};

bool surrogate_routes_get_rtt(struct call *call)
{
    const json_t *query = call->query;
    struct rtt_filter filter = {field_text(query, "from"), field_text(query, "to"),
                                field_is_set(query, "origins") ? field_integer(query, "origins")
                                                               : INT64_MAX};
    return call_reply(call, surrogates_rtts(call->fleet, filter, &call->fault));
}
