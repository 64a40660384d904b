#include "controller/api/routes/preview_routes.h"

#include "common/base/json_fields.h"
#include "controller/api/routes/insight_routes.h"
#include "controller/api/routes/site_routes.h"
#include "controller/api/routes/version_routes.h"
#include "controller/sites/preview.h"

static bool check_country(const char *text, struct error *error)
{
    return (strlen(text) == 2 && strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == 2) ||
           FAIL(error, "must be a country's code of two capitals, such as DE");
}

static const struct schema_field request[] = {
    INSIGHT_REQUEST_FIELDS("headers"),
    {"country", SCHEMA_TEXT, .help = "The client's, which only a surrogate can look up",
     .check = check_country},
    {0},
};

// clang-format off
#define PREVIEW_FIELDS(of_site) \
    {"site", SCHEMA_OBJECT, SCHEMA_REQUIRED, \
     "As for a PUT. \"(hidden)\" stands for the stored secret", .fields = (of_site)}, \
    {"request", SCHEMA_OBJECT, .help = "One to try against it", .fields = request}
// clang-format on

const struct schema_field preview_request_schema[] = {PREVIEW_FIELDS(site_schema), {0}};

static const struct schema_field verdict[] = {
    {"summary", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "What becomes of the request, for people"},
    {"outcome", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"cache", "bypass", "redirect", "response", "refused",
                                      "other_site", NULL}},
    {"status", SCHEMA_INTEGER, .help = "Of an answer that the surrogates give by themselves"},
    {"location", SCHEMA_TEXT, .help = "Of a redirect"},
    INSIGHT_PLAN_FIELDS,
    {0},
};

const struct schema_field preview_schema[] = {
    {"changes", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST,
     "Against the stored site; none for a new one", .fields = change_schema},
    {"outline", SCHEMA_OBJECT, SCHEMA_REQUIRED, .fields = outline_schema},
    {"verdict", SCHEMA_OBJECT, .help = "On the request, if one was given", .fields = verdict},
    {"present_verdict", SCHEMA_OBJECT, .help = "The same under the stored site, if there is one",
     .fields = verdict},
    {0},
};

bool preview_routes_post(struct call *call)
{
    static const struct schema_field envelope[] = {PREVIEW_FIELDS(NULL), {0}};
    const json_t *body = call->body;
    if (!schema_check(envelope, body, SCHEMA_REFUSE_UNKNOWN, &call->fault.error)) {
        call->fault.kind = FAULT_INVALID;
        return false;
    }
    struct site_write write = version_routes_write_of(call);
    return call_reply(
        call, preview_site(call->fleet, &write, json_object_get(body, "site"),
                           field_is_set(body, "request") ? json_object_get(body, "request") : NULL,
                           &call->fault));
}
