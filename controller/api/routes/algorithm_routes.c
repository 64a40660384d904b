#include "controller/api/routes/algorithm_routes.h"

#include "common/base/json_fields.h"
#include "controller/placement/placement.h"
#include "controller/placer/algorithm_choice.h"

const struct schema_field algorithm_schema[] = {
    {"algorithm", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The one in force"},
    {"configured", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "That of --algorithm"},
    {"chosen", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The one that was stored in its place"},
    {"interval_seconds", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "Between periodic placements; null if there are none"},
    {0},
};

bool algorithm_routes_get(struct call *call)
{
    return call_reply(call, algorithm_choice_show(call->fleet, &call->fault));
}

const struct schema_field algorithm_request_schema[] = {
    {"algorithm", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = placement_check_algorithm},
    {0},
};

bool algorithm_routes_put(struct call *call)
{
    const char *name = field_text(call->body, "algorithm");
    call_note(call, "%s", name);
    return algorithm_choice_store(call->fleet, name, &call->fault) && algorithm_routes_get(call);
}

bool algorithm_routes_delete(struct call *call)
{
    return algorithm_choice_store(call->fleet, NULL, &call->fault);
}
