#include "controller/api/routes/purge_routes.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"
#include "controller/api/route.h"
#include "controller/core/locator.h"
#include "controller/purge/purge_feed.h"
#include "controller/purge/purge_order.h"
#include "controller/purge/purges.h"

enum {
    LONGEST_STAMP = 64
};

const struct schema_field purge_segment = {"id", SCHEMA_TEXT, SCHEMA_REQUIRED, "A purge's number",
                                           .check = call_check_number};

const struct schema_field purge_request_schema[] = {
    {"site", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = fleet_check_name},
    {"paths", SCHEMA_TEXT, SCHEMA_LIST, "Paths with their queries, or URLs on the site's hosts",
     .check = locator_check},
    {"prefix", SCHEMA_TEXT, .help = "The start of such a path or URL; / is the whole site",
     .check = locator_check},
    {"tags", SCHEMA_TEXT, SCHEMA_LIST, "As Surrogate-Key, Cache-Tag or the like gave them",
     .most = FLEET_MAX_TAG, .check = purge_order_check_tag},
    {"soft", SCHEMA_BOOLEAN, .help = "Make the objects stale, and keep them"},
    {"dry_run", SCHEMA_BOOLEAN, .help = "Only check it, and give the warnings"},
    {0},
};

const struct schema_field purge_receipt_schema[] = {
    {"id", SCHEMA_INTEGER, .help = "Absent after a dry run"},
    {"warnings", SCHEMA_TEXT, SCHEMA_LIST,
     .help = "What probably matches nothing. Absent if there are none, except after a dry run"},
    {0},
};

const struct schema_field purge_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"pending", "complete", NULL}},
    {"pending", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "The surrogates that may still serve the old content"},
    {"site", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE, .help = "null for all"},
    {"created", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"cause", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .help = "\"request\", \"PURGE at SURROGATE\", \"site deleted\" or \"restore\""},
    {"soft", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {"paths", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {"prefix", SCHEMA_TEXT, .flags = 0},
    {"tags", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {0},
};

const struct schema_field purge_page_schema[] = {
    {"purges", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = purge_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool purge_routes_post(struct call *call)
{
    const char *site = field_text(call->body, "site");
    json_t *receipt =
        call_check_site(call, site) ? purges_request(call->fleet, call->body, &call->fault) : NULL;
    if (field_is_set(receipt, "id")) {
        int64_t id = field_integer(receipt, "id");
        call->location = memory_format(API_PREFIX "/purges/%" PRId64, id);
        call_note(call, "purge %" PRId64 ", of site %s", id, site);
    }
    return call_reply(call, receipt);
}

static const char *visible_site(const struct call *call)
{
    return call->caller.role == ROLE_PURGE ? call->caller.site : NULL;
}

bool purge_routes_list(struct call *call)
{
    json_t *purges = purges_list(call->fleet, visible_site(call), call_page(call), &call->fault);
    return call_reply_page(call, "purges", purges, "id", NULL);
}

bool purge_routes_get(struct call *call)
{
    return call_reply(call,
                      purges_show(call->fleet, visible_site(call), caller_tenant(&call->caller),
                                  call_number(call), &call->fault));
}

/* ---- For surrogates ---- */

const struct schema_field purge_poll_schema[] = {
    {"number", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"stamp", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = LONGEST_STAMP},
    {"saved", .type = SCHEMA_BOOLEAN},
    {"wait", .type = SCHEMA_BOOLEAN},
    {"terms", .type = SCHEMA_INTEGER},
    {0},
};

bool purge_routes_poll(struct call *call)
{
    return call_reply(
        call, purge_feed_wait(call->fleet, &call->caller, call->body, &call->waiter, &call->fault));
}

static const struct schema_field relayed_purge[] = {
    {"site", SCHEMA_TEXT, SCHEMA_REQUIRED, .most = FLEET_MAX_NAME},
    {"path", SCHEMA_TEXT, .most = TARGET_MAX_LENGTH},
    {"prefix", SCHEMA_TEXT, .most = TARGET_MAX_LENGTH},
    {"tags", SCHEMA_TEXT, SCHEMA_LIST, .most = FLEET_MAX_TAG},
    {"soft", .type = SCHEMA_BOOLEAN},
    {0},
};

const struct schema_field purge_relay_schema[] = {
    {"purges", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = relayed_purge},
    {0},
};

bool purge_routes_relay(struct call *call)
{
    json_t *receipt = purges_relay(call->fleet, &call->caller,
                                   json_object_get(call->body, "purges"), &call->fault);
    if (receipt)
        call_note(call, "up to purge %" PRId64, field_integer(receipt, "number"));
    return call_reply(call, receipt);
}
