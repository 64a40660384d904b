#include "controller/api/routes/routing_routes.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/routing/routing.h"
#include "controller/core/view.h"

/* These only describe: routing_read does the checking, as it does on each surrogate. */
static const struct schema_field network_rule[] = {
    {"cidrs", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "The longest prefix wins"},
    {"surrogates", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "In order of preference"},
    {0},
};

static const struct schema_field static_record[] = {
    {"name", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "A full name in one of the zones"},
    {"type", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "TXT, CAA, CNAME or MX"},
    {"value", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Plain text for TXT, else as in a zone file"},
    {"ttl", SCHEMA_TEXT, .help = "5m if it is left out"},
    {0},
};

const struct schema_field routing_schema[] = {
    {"names", SCHEMA_TEXT, SCHEMA_LIST, .help = "The zones that surrogates answer DNS for"},
    {"nameservers", SCHEMA_TEXT, SCHEMA_LIST, .help = "The zones' NS records"},
    {"https_names", SCHEMA_TEXT, SCHEMA_LIST,
     .help =
         "The zones with an HTTPS record; all if it is left out and every site has redirect_https"},
    {"hostmaster", SCHEMA_TEXT, .help = "The SOA's mail address"},
    {"ttl", SCHEMA_TEXT, .help = "Of addresses, such as 5s"},
    {"networks", SCHEMA_OBJECT, SCHEMA_LIST, "Which clients go where", .fields = network_rule},
    {"records", SCHEMA_OBJECT, SCHEMA_LIST, "Static DNS records", .fields = static_record},
    {0},
};

bool routing_routes_get(struct call *call)
{
    struct transaction *transaction = db_read(call->fleet->db);
    json_t *document = routing_for_surrogates(transaction);
    json_object_del(document, "serial");
    return call_reply(
        call, fleet_finish_read(transaction, document ? document : json_object(), &call->fault));
}

/* Each document gets a higher serial than the last, for the zones' SOA records. */
static void store(struct transaction *transaction, json_t *document)
{
    json_t *earlier = routing_for_surrogates(transaction);
    json_t *stored = json_copy(document);
    int64_t serial = MAX(clock_wall() / SECOND, field_integer(earlier, "serial") + 1);
    json_object_set_new(stored, "serial", json_integer(serial));
    char *text = json_dumps(stored, JSON_COMPACT);
    db_set_value(transaction, ROUTING_KEY, text);
    free(text);
    json_decref(stored);
    json_decref(earlier);
}

bool routing_routes_put(struct call *call)
{
    struct routing trial;
    if (!routing_read(&trial, call->body, ROUTING_STRICT, &call->fault.error)) {
        call->fault.kind = FAULT_INVALID;
        return false;
    }
    routing_free(&trial);
    struct transaction *transaction = db_write(call->fleet->db, SURVIVES_POWER_CUT);
    store(transaction, call->body);
    return fleet_publish(call->fleet, transaction, &call->fault.error) &&
           call_reply(call, json_incref(call->body));
}
