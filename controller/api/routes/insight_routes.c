#include "controller/api/routes/insight_routes.h"

#include "common/base/address.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/span.h"
#include "common/protocol/fleet.h"
#include "controller/api/routes/account_routes.h"
#include "controller/catalogue/catalogue.h"
#include "controller/status/explain.h"
#include "controller/status/status.h"

enum {
    USUAL_TOP = 20,
    LONGEST_TOP = 1000
};

static const struct schema_field state_counts[] = {
    {"up", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"draining", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"down", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field placement_brief[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"pushing", "active", NULL}},
    {"algorithm", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"cost_ms", SCHEMA_NUMBER, .flags = SCHEMA_REQUIRED | SCHEMA_NULLABLE},
    {"bound_ms", SCHEMA_NUMBER, .flags = SCHEMA_REQUIRED | SCHEMA_NULLABLE},
    {"held", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "These three sum up its push"},
    {"pending", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"failed", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field controller_brief[] = {
    {"url", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Its --advertise"},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"active", "standby", "down", NULL}},
    {0},
};

const struct schema_field status_schema[] = {
    {"version", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The controller's release"},
    {"time", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The controller's; RFC 3339, in UTC"},
    {"problems", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "Empty while all is well"},
    {"next_step", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, "What a new fleet still lacks",
     .choices = (const char *const[]){"add_surrogate", "add_site", "send_traffic", NULL}},
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED, "How many, by state", .fields = state_counts},
    {"controllers", SCHEMA_OBJECT, SCHEMA_LIST, "Only on PostgreSQL, and not for a tenant",
     .fields = controller_brief},
    {"sites", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"algorithm", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .help = "What the controller places with; empty for a tenant"},
    {"placement", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, "The current one",
     .fields = placement_brief},
    {"last_hour", SCHEMA_OBJECT, SCHEMA_REQUIRED, .fields = figures_schema},
    {"this_month", SCHEMA_OBJECT, SCHEMA_REQUIRED, .fields = figures_schema},
    {0},
};

bool insight_routes_get_status(struct call *call)
{
    return call_reply(call, status_show(call->fleet, &call->caller, &call->fault));
}

const struct schema_field top_query[] = {
    {"site", SCHEMA_TEXT, .help = "Only this site's", .check = fleet_check_name},
    {"limit", SCHEMA_INTEGER, .help = "20 by default", .least = 1, .most = LONGEST_TOP},
    CALL_SEARCH_PARAMETER,
    {0},
};

static const struct schema_field top_object[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"requests", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "All that surrogates have reported"},
    {"recent_requests", SCHEMA_NUMBER, SCHEMA_REQUIRED,
     .help = "Each counting half after --demand-half-life. The list is in their order"},
    {"replicas", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "In the current placement"},
    {0},
};

const struct schema_field top_schema[] = {
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = top_object},
    {0},
};

bool insight_routes_get_top(struct call *call)
{
    int64_t limit = field_integer(call->query, "limit");
    struct page page = {"", limit ? limit : USUAL_TOP, field_text(call->query, "search"),
                        caller_tenant(&call->caller)};
    json_t *objects = catalogue_top(
        call->fleet, json_string_value(json_object_get(call->query, "site")), page, &call->fault);
    return objects && call_reply(call, json_pack("{so}", "objects", objects));
}

bool insight_routes_check_header(const char *text, struct error *error)
{
    static const char *const ignored[] = {"Host:", "X-Forwarded-",
                                          "Forwarded:", "Content-Length:", "Transfer-Encoding:"};
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        if (span_starts_with_nocase(span_of(text), span_of(ignored[i])))
            return FAIL(error, "would not count: the request has no body, the URL gives its host "
                               "and scheme, and \"client\" its address");
    size_t name = strcspn(text, ": \t");
    return (name > 0 && text[name] == ':' && !strpbrk(text, "\r\n")) ||
           FAIL(error, "must be one line of the form Name: value");
}

bool insight_routes_check_method(const char *text, struct error *error)
{
    return (*text && !text[strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_")]) ||
           FAIL(error, "must be a method in capitals, such as POST");
}

bool insight_routes_check_client(const char *text, struct error *error)
{
    return address_parse_host(span_of(text), &(struct address){0}) ||
           FAIL(error, "must be an IPv4 or IPv6 address, without a port or a prefix length");
}

const struct schema_field explain_query[] = {
    INSIGHT_REQUEST_FIELDS("header"),
    {"probe", SCHEMA_BOOLEAN,
     .help = "Unless false, one surrogate asks the origin if none has a fresh copy"},
    {0},
};

static const struct schema_field copy[] = {
    {"partition", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"static", "dynamic", NULL}},
    {"status", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"sliced", SCHEMA_BOOLEAN, SCHEMA_REQUIRED, .help = "Some of its slices may be missing"},
    {"age_seconds", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"fresh_seconds", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "How long it stays fresh yet"},
    {0},
};

static const struct schema_field trial[] = {
    {"surrogate", SCHEMA_TEXT, .help = "The one that asked"},
    {"status", SCHEMA_INTEGER, .help = "Absent if no valid reply came"},
    {"not_stored", SCHEMA_TEXT, .help = "Why the reply cannot be stored; absent if it can"},
    {"fresh_seconds", .type = SCHEMA_INTEGER},
    {"headers", SCHEMA_TEXT, SCHEMA_LIST, .help = "Those of the reply that bear on caching"},
    {0},
};

const struct schema_field matched_rule_schema[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"did", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "A phrase for each of its keys"},
    {0},
};

// clang-format off
#define SITE_FIELDS \
    {"site", SCHEMA_TEXT, .help = "Absent if none has the host"}, \
    INSIGHT_PLAN_FIELDS, \
    {"country", SCHEMA_TEXT, .help = "The client's, if the site looks at it; XX if unknown"}, \
    {"trial", SCHEMA_OBJECT, .help = "What the origin answers now", .fields = trial}
#define OUTCOME_FIELDS(need) \
    {"outcome", SCHEMA_TEXT, need, .choices = (const char *const[]){ \
        "hit", "stale", "revalidate", "miss", "bypass", "refused", "redirect", "response", NULL}}, \
    {"status", SCHEMA_INTEGER, .help = "Of an answer that the surrogate gives by itself"}, \
    {"location", SCHEMA_TEXT, .help = "Of a redirect"}, \
    {"source", SCHEMA_TEXT, need, .choices = (const char *const[]){ \
        "static", "dynamic", "peer", "origin", "none", NULL}}, \
    {"peer", SCHEMA_TEXT, .help = "The holder or the shield that it would ask"}, \
    {"varies_by", SCHEMA_TEXT, .help = "If it holds only other variants: the headers that count"}, \
    {"reason", SCHEMA_TEXT, need, .help = "A sentence"}, \
    {"copy", SCHEMA_OBJECT, .help = "What it holds for this request", .fields = copy}
// clang-format on

const struct schema_field explanation_schema[] = {
    SITE_FIELDS,
    OUTCOME_FIELDS(0),
    {"own_answer", SCHEMA_TEXT, .choices = (const char *const[]){"redirect", "response", NULL}},
    {0},
};

static const struct schema_field explained_surrogate[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    OUTCOME_FIELDS(SCHEMA_REQUIRED),
    {0},
};

const struct schema_field explain_schema[] = {
    {"url", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"summary", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Whether it is cached, or why not"},
    {"advice", SCHEMA_TEXT, .help = "What would change that"},
    SITE_FIELDS,
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = explained_surrogate},
    {"unanswered", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "Surrogates that are down or did not answer in time"},
    {0},
};

bool insight_routes_explain(struct call *call)
{
    struct explain_question question = {
        .caller = &call->caller,
        .url = field_text(call->query, "url"),
        .headers = json_object_get(call->query, "header"),
        .method = json_string_value(json_object_get(call->query, "method")),
        .client = json_string_value(json_object_get(call->query, "client")),
        .may_probe = !json_is_false(json_object_get(call->query, "probe")),
    };
    return call_reply(call, explain_url(call->fleet, &question, &call->fault));
}
