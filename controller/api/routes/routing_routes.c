#include "controller/api/routes/routing_routes.h"

#include "controller/sites/routing.h"

/* These only describe: routing_read does the checking, as it does on each surrogate. */
static const struct schema_field network_rule[] = {
    {"cidrs", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "The longest prefix wins"},
    {"surrogates", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "In order of preference"},
    {0},
};

const struct schema_field routing_schema[] = {
    {"names", SCHEMA_TEXT, SCHEMA_LIST, .help = "The zones that surrogates answer DNS for"},
    {"nameservers", SCHEMA_TEXT, SCHEMA_LIST, .help = "The zones' NS records"},
    {"hostmaster", SCHEMA_TEXT, .help = "The SOA's mail address"},
    {"ttl", SCHEMA_TEXT, .help = "Of addresses, such as 5s"},
    {"networks", SCHEMA_OBJECT, SCHEMA_LIST, "Which clients go where", .fields = network_rule},
    {0},
};

bool routing_routes_get(struct call *call)
{
    return call_reply(call, routing_show(call->fleet, &call->fault));
}

bool routing_routes_put(struct call *call)
{
    return call_reply(call, routing_put(call->fleet, call->body, &call->fault));
}
