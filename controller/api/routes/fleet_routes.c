#include "controller/api/routes/fleet_routes.h"

#include "common/base/json_fields.h"
#include "common/protocol/counters.h"
#include "common/protocol/fleet.h"
#include "common/routing/public_face.h"
#include "controller/acme/issuance.h"
#include "controller/api/routes/insight_routes.h"
#include "controller/api/routes/log_routes.h"
#include "controller/core/polls.h"
#include "controller/costs/costs.h"
#include "controller/members/enrolment.h"
#include "controller/push/manifest.h"
#include "controller/report.h"
#include "controller/sites/state_reply.h"

enum {
    LONGEST_WORD = 128,
    LONGEST_ADDRESS = 300,
    LONGEST_REQUEST = 16384,
    LAST_PORT = 65535
};

const struct schema_field fleet_query[] = {
    {"name", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = fleet_check_name},
    {"version", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"since", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"site_format", .type = SCHEMA_INTEGER},
    {0},
};

static bool check_credential(const char *text, struct error *error)
{
    size_t digits = strspn(text, "0123456789abcdefABCDEF");
    return (digits == FLEET_CREDENTIAL_DIGITS && text[digits] == '\0') ||
           FAIL(error, "must be %d hexadecimal digits", FLEET_CREDENTIAL_DIGITS);
}

static const struct schema_field trust[] = {
    {"authorities", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .most = LONGEST_WORD},
    {"issuer", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"saved", .type = SCHEMA_BOOLEAN},
    {0},
};

const struct schema_field join_schema[] = {
    {"request", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_REQUEST},
    {"credential", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = check_credential},
    {"trust", SCHEMA_OBJECT, .fields = trust},
    {0},
};

static bool check_address(const char *text, struct error *error)
{
    struct address address;
    return address_parse_host(span_of(text), &address) || FAIL(error, "must be an IP address");
}

const struct schema_field public_schema[] = {
    {"addresses", SCHEMA_TEXT, SCHEMA_LIST, .check = check_address},
    {"port", SCHEMA_INTEGER, .least = 1, .most = LAST_PORT},
    {"tls_port", SCHEMA_INTEGER, .least = 1, .most = LAST_PORT},
    {"quic_port", SCHEMA_INTEGER, .least = 1, .most = LAST_PORT},
    {"latitude", SCHEMA_NUMBER, .least = -90, .most = 90},
    {"longitude", SCHEMA_NUMBER, .least = -180, .most = 180},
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
    {"host", .type = SCHEMA_TEXT},
    {"coded", .type = SCHEMA_BOOLEAN},
    {"head_size", .type = SCHEMA_INTEGER},
    {"lifetime", .type = SCHEMA_INTEGER},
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
    {"head_size", .type = SCHEMA_INTEGER},
    {"gone", .type = SCHEMA_BOOLEAN},
    {0},
};

static const struct schema_field gone_object[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field push_progress[] = {
    {"version", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_WORD},
    {"pending", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"held", .type = SCHEMA_INTEGER},
    {"failed", .type = SCHEMA_INTEGER},
    {"failures", SCHEMA_OBJECT, SCHEMA_LIST, .fields = push_failure},
    {"dropped", .type = SCHEMA_INTEGER},
    {"gone", SCHEMA_OBJECT, SCHEMA_LIST, .fields = gone_object},
    {0},
};

static const struct schema_field problem[] = {
    {"kind", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"text", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field challenge_progress[] = {
    {"offer", .type = SCHEMA_INTEGER},
    {"dns", .type = SCHEMA_BOOLEAN},
    {0},
};

const struct schema_field report_schema[] = {
    {"boot_id", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_WORD},
    {"version", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"up", "draining", "down", NULL}},
    {"peer_address", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_ADDRESS},
    {"certificate", SCHEMA_TEXT, .most = LONGEST_WORD},
    {"trust", SCHEMA_OBJECT, .fields = trust},
    {"time", .type = SCHEMA_INTEGER},
    {"load", SCHEMA_NUMBER, .most = 1},
    {"public", SCHEMA_OBJECT, .fields = public_schema},
    {"probes_off", .type = SCHEMA_BOOLEAN},
    {"recent_requests", .type = SCHEMA_BOOLEAN},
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
    {"problems", SCHEMA_OBJECT, SCHEMA_LIST, .fields = problem},
    {"challenges", SCHEMA_OBJECT, .fields = challenge_progress},
    {"unreachable", SCHEMA_TEXT, .flags = SCHEMA_MAP},
    {0},
};

static const struct schema_field answer[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"partition", SCHEMA_TEXT, .choices = (const char *const[]){"static", "dynamic", NULL}},
    {"explanation", SCHEMA_OBJECT, .fields = explanation_schema},
    {"log", SCHEMA_OBJECT, .fields = log_answer_schema},
    {0},
};

const struct schema_field answers_schema[] = {
    {"answers", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = answer},
    {0},
};

static const char *caller(const struct call *call)
{
    return call->caller.surrogate;
}

bool fleet_routes_post_join(struct call *call)
{
    return call_reply(call, enrolment_join(call->fleet, field_text(call->query, "name"), call->body,
                                           &call->note, &call->fault));
}

bool fleet_routes_post_report(struct call *call)
{
    const json_t *addresses = json_object_get(json_object_get(call->body, "public"), "addresses");
    if (json_array_size(addresses) > PUBLIC_MAX_ADDRESSES)
        return REFUSE(&call->fault, FAULT_INVALID, "public.addresses: has more than %d",
                      PUBLIC_MAX_ADDRESSES);
    if (!report_accept(call->fleet, &call->caller, call->body, &call->waiter, &call->fault))
        return false;
    json_t *reply = enrolment_renew(call->fleet, &call->caller, call->body, &call->fault);
    if (reply)
        json_object_set_new(reply, "costs_version", costs_version(call->fleet));
    if (reply)
        json_object_set_new(reply, "controller_run", json_string(call->fleet->run));
    json_object_set_new(reply, "challenges", issuance_challenges_for(call->fleet, call->body));
    return call_reply(call, reply);
}

/* The credential is checked after the wait, so nothing published since its end is delivered. */
bool fleet_routes_post_state(struct call *call)
{
    char *awaited = state_reply_awaited(call->fleet, caller(call), call->query);
    json_t *questions = polls_wait(call->fleet, caller(call), awaited, &call->waiter, &call->fault);
    free(awaited);
    if (!questions)
        return false;
    call->reply = state_reply_make(call->fleet, call->query, questions, &call->reply_rest);
    return enrolment_confirm(call->fleet, &call->caller, &call->fault);
}

bool fleet_routes_post_answers(struct call *call)
{
    polls_answer(call->fleet, caller(call), json_object_get(call->body, "answers"));
    return call_reply(call, json_object());
}

bool fleet_routes_get_manifest(struct call *call)
{
    call->reply =
        manifest_for(call->fleet, caller(call), field_text(call->query, "since"), &call->fault);
    return call->reply != NULL;
}

bool fleet_routes_get_costs(struct call *call)
{
    if (!call_reply(call, costs_for(call->fleet, caller(call), field_text(call->query, "version"),
                                    &call->reply_rest)))
        return false;
    if (call->reply_rest)
        call->reply[strlen(call->reply) - 1] = '\0';
    return true;
}
