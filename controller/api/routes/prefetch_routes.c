#include "controller/api/routes/prefetch_routes.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/api/route.h"
#include "controller/core/locator.h"
#include "controller/push/prefetches.h"

const struct schema_field prefetch_segment = {"id", SCHEMA_TEXT, SCHEMA_REQUIRED,
                                              "A prefetch's number", .check = call_check_number};

const struct schema_field prefetch_request_schema[] = {
    {"site", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = fleet_check_name},
    {"paths", SCHEMA_TEXT, SCHEMA_LIST, "Paths, or URLs on the site's hosts",
     .check = locator_check},
    {"sitemaps", SCHEMA_TEXT, SCHEMA_LIST, "The same, of sitemaps to read from the origin",
     .check = locator_check},
    {"surrogates", SCHEMA_TEXT, SCHEMA_LIST, "By default those that are up",
     .check = fleet_check_name},
    {0},
};

const struct schema_field prefetch_receipt_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"warnings", SCHEMA_TEXT, SCHEMA_LIST,
     .help = "Present if a path is probably not what was meant"},
    {0},
};

bool prefetch_routes_post(struct call *call)
{
    json_t *receipt = prefetches_request(call->fleet, &call->caller, call->body, &call->fault);
    if (receipt)
        call->location =
            memory_format(API_PREFIX "/prefetches/%" PRId64, field_integer(receipt, "id"));
    return call_reply(call, receipt);
}

static const struct schema_field part[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"fetched", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Objects that it fetched or already had"},
    {"failed", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"pending", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field failure[] = {
    {"surrogate", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, .help = "null if it was skipped"},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"reason", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {0},
};

const struct schema_field prefetch_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices =
         (const char *const[]){"preparing", "pushing", "complete", "failed", "cancelled", NULL}},
    {"created", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"objects", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "What each surrogate is to fetch"},
    {"bytes", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The sum of their sizes"},
    {"unsized", SCHEMA_INTEGER, SCHEMA_REQUIRED,
     .help = "URLs that the origin is yet to be asked for"},
    {"skipped", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "URLs and sitemaps that were of no use"},
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = part},
    {"warnings", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_LIST},
    {"error", SCHEMA_TEXT, .help = "Why it failed"},
    {"failures", SCHEMA_OBJECT, SCHEMA_LIST, "Up to 1000; not in lists", .fields = failure},
    {0},
};

bool prefetch_routes_get(struct call *call)
{
    return call_reply(call,
                      prefetches_show(call->fleet, &call->caller, call_number(call), &call->fault));
}

bool prefetch_routes_delete(struct call *call)
{
    return prefetches_cancel(call->fleet, &call->caller, call_number(call), &call->fault);
}

const struct schema_field prefetch_page_schema[] = {
    {"prefetches", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = prefetch_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool prefetch_routes_list(struct call *call)
{
    return call_reply_page(call, "prefetches",
                           prefetches_list(call->fleet, call_page(call), &call->fault), "id", NULL);
}
