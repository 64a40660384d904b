#include "controller/api/fleet_routes.h"

#include "common/counters.h"
#include "common/fleet.h"
#include "controller/fleet/fields.h"
#include "controller/fleet/manifest.h"
#include "controller/fleet/polls.h"
#include "controller/fleet/report.h"

enum {
    LONGEST_WORD = 128,
    LONGEST_ADDRESS = 300
};

const struct schema_field fleet_query[] = {
    {"name", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = fleet_check_name},
    {"version", SCHEMA_TEXT, .most = LONGEST_WORD},
    {0},
};

#define COUNTER_FIELD(constant, name, text) {#name, .type = SCHEMA_INTEGER},

static const struct schema_field account[] = {
    {"boot_id", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_WORD},
    {"site", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = FLEET_MAX_NAME},
    COUNTERS(COUNTER_FIELD){0},
};

static const struct schema_field demanded_object[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", .type = SCHEMA_INTEGER},
    {"coded", .type = SCHEMA_BOOLEAN},
    {"requests", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field demand[] = {
    {"batch", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = demanded_object},
    {0},
};

static const struct schema_field push_failure[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"reason", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", .type = SCHEMA_INTEGER},
    {"gone", .type = SCHEMA_BOOLEAN},
    {0},
};

static const struct schema_field push_progress[] = {
    {"version", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_WORD},
    {"pending", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"held", .type = SCHEMA_INTEGER},
    {"failed", .type = SCHEMA_INTEGER},
    {"failures", SCHEMA_OBJECT, SCHEMA_LIST, .fields = push_failure},
    {0},
};

const struct schema_field report_schema[] = {
    {"boot_id", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_WORD},
    {"version", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"up", "draining", "down", NULL}},
    {"peer_address", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_ADDRESS},
    {"capacity", .type = SCHEMA_INTEGER},
    {"static_capacity", .type = SCHEMA_INTEGER},
    {"static_bytes", .type = SCHEMA_INTEGER},
    {"static_objects", .type = SCHEMA_INTEGER},
    {"dynamic_bytes", .type = SCHEMA_INTEGER},
    {"dynamic_objects", .type = SCHEMA_INTEGER},
    {"rtt_ms", SCHEMA_NUMBER, .flags = SCHEMA_MAP},
    {"bandwidth_bps", .type = SCHEMA_NUMBER},
    {"accounts", SCHEMA_OBJECT, SCHEMA_LIST, .fields = account},
    {"demand", SCHEMA_OBJECT, .fields = demand},
    {"manifest", SCHEMA_OBJECT, .fields = push_progress},
    {0},
};

static const struct schema_field answer[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"partition", SCHEMA_TEXT, .choices = (const char *const[]){"static", "dynamic", NULL}},
    {0},
};

const struct schema_field answers_schema[] = {
    {"answers", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = answer},
    {0},
};

static const char *caller(const struct call *call)
{
    return field_text(call->query, "name");
}

bool fleet_routes_post_report(struct call *call)
{
    return report_accept(call->fleet, caller(call), call->body, &call->fault) &&
           call_reply(call, json_object());
}

bool fleet_routes_get_state(struct call *call)
{
    return call_reply(call, polls_wait(call->fleet, caller(call),
                                       field_text(call->query, "version"), &call->fault));
}

bool fleet_routes_post_answers(struct call *call)
{
    polls_answer(call->fleet, caller(call), json_object_get(call->body, "answers"));
    return call_reply(call, json_object());
}

bool fleet_routes_get_manifest(struct call *call)
{
    return call_reply(call, manifest_for(call->fleet, caller(call), &call->fault));
}
