#include "controller/api/routes/log_routes.h"

#include "common/base/networks.h"
#include "common/protocol/log_filter.h"
#include "controller/logs/log_cursor.h"
#include "controller/logs/request_search.h"
#include "controller/logs/top_clients.h"

enum {
    LONGEST_TEXT = 1024
};

static bool check_status(const char *text, struct error *error)
{
    return log_filter_parse_status(text, &(struct status_range){0}, error);
}

static bool check_network(const char *text, struct error *error)
{
    return network_parse(span_of(text), &(struct network){0}, error);
}

/* An empty one would match every request, as when a script's variable is not set. */
static bool check_id(const char *text, struct error *error)
{
    return (*text && !strpbrk(text, " \t\r\n")) ||
           FAIL(error, "must be the value of an X-Request-Id header, without blanks");
}

static const char *const outcomes[] = {"static",      "dynamic", "stale",  "peer",    "origin",
                                       "revalidated", "bypass",  "error",  "refused", "purged",
                                       "rule",        "acme",    "routed", "-",       NULL};

// clang-format off
#define FILTER_PARAMETERS \
    {"site", SCHEMA_TEXT, .help = "Only this site's requests", .check = fleet_check_name}, \
    {"surrogate", SCHEMA_TEXT, .help = "Ask only this surrogate", .check = fleet_check_name}, \
    {"status", SCHEMA_TEXT, .help = "Such as 404, or a class such as 5xx", .check = check_status}, \
    {"client", SCHEMA_TEXT, .help = "An address, or a network in CIDR", .check = check_network}, \
    {"target", SCHEMA_TEXT, .help = "A part of the path and query", .most = LONGEST_TEXT}, \
    {"cache", SCHEMA_TEXT, .help = "The outcome, as in the access log", .choices = outcomes}
#define CANVASS_FIELDS \
    {"unanswered", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, \
     .help = "The surrogates whose requests are missing"}, \
    {"reasons", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_MAP, "Why, for each of those", \
     .choices = (const char *const[]){"down", "older_release", "off", "late", NULL}}, \
    {"since", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, \
     .help = "From when the surrogates that answered have every request; null if none did"}
// clang-format on

/* ---- Requests ---- */

const struct schema_field logs_query[] = {
    FILTER_PARAMETERS,
    {"request_id", SCHEMA_TEXT, .help = "The X-Request-Id of a reply", .most = LONGEST_TEXT,
     .check = check_id},
    {"origin_request_id", SCHEMA_TEXT, .help = "The X-Request-Id that an origin was sent",
     .most = LONGEST_TEXT, .check = check_id},
    {"limit", SCHEMA_INTEGER, .help = "100 by default", .least = 1, .most = LOG_MOST_REQUESTS},
    {"after", SCHEMA_TEXT, .help = "The \"next\" of an earlier reply, for the requests since that",
     .check = log_cursor_check},
    {0},
};

static const struct schema_field logged_request[] = {
    {"request_id", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"time", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "When it ended; RFC 3339 with milliseconds"},
    {"surrogate", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"site", SCHEMA_TEXT, SCHEMA_NULLABLE, .help = "Null if the request reached no site"},
    {"client", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"method", SCHEMA_TEXT, SCHEMA_NULLABLE,
     .help = "Null, as are the next six, if the request could not be read"},
    {"scheme", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"host", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"target", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"protocol", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"user_agent", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"referer", SCHEMA_TEXT, .flags = SCHEMA_NULLABLE},
    {"status", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "499 if the client left before its reply"},
    {"bytes", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Of the body, as far as they were sent"},
    {"cache", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The outcome, as in the access log"},
    {"seconds", SCHEMA_NUMBER, .flags = SCHEMA_REQUIRED},
    {"source", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "static, dynamic, peer, origin or none"},
    {"rule", SCHEMA_TEXT, SCHEMA_NULLABLE,
     .help = "The last rule that matched, else the prefix of the site's path"},
    {"origin_request_id", SCHEMA_TEXT, SCHEMA_NULLABLE,
     .help = "What the origin was sent, which differs if the request shared another's fetch"},
    {"origin_status", SCHEMA_INTEGER, SCHEMA_NULLABLE, .help = "Null if no origin answered"},
    {"origin_seconds", SCHEMA_NUMBER, SCHEMA_NULLABLE,
     .help = "Until the origin's headers came, or the request to it failed"},
    {0},
};

const struct schema_field logs_schema[] = {
    {"requests", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "The newest first",
     .fields = logged_request},
    {"more", SCHEMA_BOOLEAN, SCHEMA_REQUIRED,
     .help = "Older requests match too; with \"after\", newer ones"},
    {"next", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .help = "Pass it as \"after\" to get the requests that follow"},
    {"gaps", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "The surrogates that have dropped requests or restarted since \"after\""},
    CANVASS_FIELDS,
    {0},
};

bool log_routes_search(struct call *call)
{
    return call_reply(call, request_search(call->fleet, &call->caller, call->query, &call->fault));
}

/* ---- Clients ---- */

const struct schema_field top_clients_query[] = {
    FILTER_PARAMETERS,
    {"limit", SCHEMA_INTEGER, .help = "20 by default", .least = 1, .most = TOP_CLIENTS_MOST},
    {0},
};

static const struct schema_field top_client[] = {
    {"client", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"requests", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"bytes", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Of the bodies that it was sent"},
    {"errors", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Its requests with a 4xx or 5xx"},
    {0},
};

const struct schema_field top_clients_schema[] = {
    {"clients", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "Those with the most requests first",
     .fields = top_client},
    CANVASS_FIELDS,
    {0},
};

bool log_routes_get_top_clients(struct call *call)
{
    return call_reply(call,
                      top_clients_list(call->fleet, &call->caller, call->query, &call->fault));
}

/* ---- A surrogate's answer ---- */

static const struct schema_field match[] = {
    {"stamp", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"at", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"request", SCHEMA_OBJECT, SCHEMA_REQUIRED, .fields = logged_request},
    {0},
};

const struct schema_field log_answer_schema[] = {
    {"requests", SCHEMA_OBJECT, SCHEMA_LIST, .fields = match},
    {"clients", SCHEMA_OBJECT, SCHEMA_LIST, .fields = top_client},
    {"more", .type = SCHEMA_BOOLEAN},
    {"horizon", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"complete_after", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"since", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};
