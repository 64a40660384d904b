#include "controller/api/routes/placement_routes.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/span.h"
#include "common/protocol/fleet.h"
#include "controller/api/route.h"
#include "controller/placement/placement.h"
#include "controller/placer/placements.h"

static bool check_id(const char *text, struct error *error)
{
    return strcmp(text, "current") == 0 || span_to_number(span_of(text), &(int64_t){0}) ||
           FAIL(error, "\"%.60s\" is neither a placement's number nor \"current\"", text);
}

static int64_t id_of(const struct call *call)
{
    int64_t id = 0;
    return span_to_number(span_of(call->segment), &id) ? id : PLACEMENTS_CURRENT;
}

const struct schema_field placement_segment = {
    "id", SCHEMA_TEXT, SCHEMA_REQUIRED,
    "A placement's number, or \"current\" for the one that is pushing or active",
    .check = check_id};

static const char *const objectives[] = {"requests", "bytes", NULL};

const struct schema_field placement_request_schema[] = {
    {"algorithm", SCHEMA_TEXT, .help = "By default the controller's, or lat-cdn without demand",
     .check = placement_check_algorithm},
    {"dry_run", SCHEMA_BOOLEAN, .help = "Compute it, and push nothing"},
    {"compare", SCHEMA_BOOLEAN, .help = "A dry run that also tries every other algorithm"},
    {"objective", SCHEMA_TEXT, .help = "What the mean latency is over; by default the controller's",
     .choices = objectives},
    {"seed", SCHEMA_INTEGER, .help = "For the algorithm random; 0 by default"},
    {0},
};

const struct schema_field placement_receipt_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

bool placement_routes_post(struct call *call)
{
    json_t *receipt = placements_request(call->fleet, call->body, &call->fault);
    if (receipt)
        call->location =
            memory_format(API_PREFIX "/placements/%" PRId64, field_integer(receipt, "id"));
    return call_reply(call, receipt);
}

static const struct schema_field share[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"objects", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"bytes", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"static_capacity", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"static_share", SCHEMA_NUMBER,
     .help = "The part of its capacity that hybrid or src made static"},
    {0},
};

static const struct schema_field push_failure[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"reason", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .help = "Its true size, if that differs and did not fit"},
    {"head_size", SCHEMA_INTEGER, .help = "The size of its head, if it did not fit"},
    {"gone", SCHEMA_BOOLEAN, .help = "The origin no longer has it, or no longer lets it be stored"},
    {0},
};

static const struct schema_field push[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"waiting", "pushing", "done", "down", NULL}},
    {"shortfall", SCHEMA_TEXT,
     .help = "Present if it is done, but some or all of its objects failed",
     .choices = (const char *const[]){"partial", "failed", NULL}},
    {"surrogate_state", SCHEMA_TEXT,
     .help = "Present unless the surrogate is up. The figures of one that is down are old",
     .choices = (const char *const[]){"draining", "down", NULL}},
    {"pending", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Objects that it has yet to try"},
    {"held", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Objects that it holds durably"},
    {"failed", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Objects that it will try again"},
    {"failures", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "Up to 100 of those",
     .fields = push_failure},
    {"dropped", SCHEMA_INTEGER, .help = "Unlisted objects that it lacks until clients ask again"},
    {0},
};

// clang-format off
#define FIGURE_FIELDS \
    {"total_cost_ms", SCHEMA_NUMBER, \
     .help = "Waiting and origin bytes for a request, with the dynamic partitions counted"}, \
    {"gain_ms", SCHEMA_NUMBER, SCHEMA_SIGNED, .help = "present_cost_ms less cost_ms"}, \
    {"local_hit_ratio", SCHEMA_NUMBER, .help = "Requests that a replica answers on the spot"}, \
    {"requested_bytes", SCHEMA_NUMBER, .help = "The size of the demand that it was computed for"}, \
    {"origin_bytes", SCHEMA_NUMBER, .help = "The part of that for which the origin is nearest"}, \
    {"utility", SCHEMA_NUMBER, SCHEMA_NULLABLE, .help = "The predicted mean utility"}, \
    {"replicas", SCHEMA_INTEGER, .help = "The copies that it places"}, \
    {"added_replicas", SCHEMA_INTEGER, .help = "Against what the fleet held before it"}, \
    {"added_bytes", SCHEMA_INTEGER, .help = "The bytes that it moves: the added replicas' size"}, \
    {"removed_replicas", SCHEMA_INTEGER, .help = "Against what the fleet held before it"}, \
    {"removed_bytes", SCHEMA_INTEGER, .help = "The size of the replicas that it withdraws"}
// clang-format on

static const struct schema_field alternative[] = {
    {"algorithm", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"cost_ms", SCHEMA_NUMBER, .flags = SCHEMA_REQUIRED},
    FIGURE_FIELDS,
    {0},
};

static const struct schema_field candidate[] = {
    {"algorithm", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"total_cost_ms", SCHEMA_NUMBER, .flags = SCHEMA_REQUIRED},
    {"replicas", SCHEMA_INTEGER, SCHEMA_REQUIRED,
     .help = "Those of its layout that earn their room"},
    {"chosen", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field pair[] = {
    {"surrogates", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_LIST},
    {"cooperate", SCHEMA_BOOLEAN, SCHEMA_REQUIRED,
     .help = "Whether they gain by splitting objects"},
    {"gain_ms", SCHEMA_NUMBER, SCHEMA_REQUIRED, .help = "Against both holding the same objects"},
    {"slots", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "Objects of the mean size that each holds"},
    {"shared", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "How many of those both should hold"},
    {0},
};

const struct schema_field placement_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"computing", "planned", "pushing", "active", "superseded",
                                      "failed", NULL}},
    {"algorithm", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"objective", SCHEMA_TEXT, SCHEMA_REQUIRED, .choices = objectives},
    {"seed", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"dry_run", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {"trigger", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"request", "interval", "loss", NULL}},
    {"created", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"cost_ms", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The predicted mean latency, by the objective"},
    {"bound_ms", SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "No placement costs less"},
    {"intervals_kept", SCHEMA_INTEGER, SCHEMA_REQUIRED,
     .help = "How many intervals found nothing worth changing in it"},
    {"waiting_for", SCHEMA_TEXT, .help = "What keeps it from being computed"},
    {"error", SCHEMA_TEXT, .help = "Why it failed"},
    {"warnings", SCHEMA_TEXT, SCHEMA_LIST, .help = "What was left out or assumed"},
    {"bandwidth_bps", SCHEMA_NUMBER, .help = "The bandwidth that it was computed for"},
    {"catalogue_objects", SCHEMA_INTEGER, .help = "The objects that it chose from"},
    {"present_placement", SCHEMA_INTEGER, .help = "The one that was applied before it; 0 for none"},
    {"outdated", SCHEMA_BOOLEAN,
     .help = "Of a dry run: whether another placement has been applied since"},
    {"present_cost_ms", SCHEMA_NUMBER, .help = "The cost of what the fleet held before it"},
    FIGURE_FIELDS,
    {"origin_weight", SCHEMA_NUMBER, .help = "The weight that its total costs are for"},
    {"candidates", SCHEMA_OBJECT, SCHEMA_LIST, "The layouts that auto chose from",
     .fields = candidate},
    {"no_push_cost_ms", SCHEMA_NUMBER,
     .help = "With candidates: the total cost of pushing nothing"},
    {"comparison", SCHEMA_OBJECT, SCHEMA_LIST, "Every algorithm's figures, if asked for",
     .fields = alternative},
    {"cooperation", SCHEMA_OBJECT, SCHEMA_LIST,
     "The 1000 pairs of surrogates that gain most by cooperating; not in lists", .fields = pair},
    {"surrogates", SCHEMA_OBJECT, SCHEMA_LIST, "What each is to hold; not in lists",
     .fields = share},
    {"push", SCHEMA_OBJECT, SCHEMA_LIST,
     "Each surrogate's progress, while it is pushing or active; not in lists", .fields = push},
    {0},
};

bool placement_routes_get(struct call *call)
{
    return call_reply(call, placements_show(call->fleet, id_of(call), &call->fault));
}

const struct schema_field placement_page_schema[] = {
    {"placements", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = placement_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool placement_routes_list(struct call *call)
{
    return call_reply_page(call, "placements",
                           placements_list(call->fleet, call_page(call), &call->fault), "id", NULL);
}

const struct schema_field placed_page_query[] = {
    {"surrogate", SCHEMA_TEXT, .help = "Only the objects that go to this one",
     .check = fleet_check_name},
    CALL_PAGE_PARAMETERS,
    {0},
};

static const struct schema_field placed_object[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"surrogates", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_LIST},
    {0},
};

const struct schema_field placed_page_schema[] = {
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = placed_object},
    CALL_NEXT_FIELD,
    {0},
};

bool placement_routes_list_objects(struct call *call)
{
    const char *surrogate = json_string_value(json_object_get(call->query, "surrogate"));
    json_t *objects =
        placements_objects(call->fleet, id_of(call), surrogate, call_page(call), &call->fault);
    return call_reply_page(call, "objects", objects, "site", "path");
}
