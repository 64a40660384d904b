#include "controller/api/routes/pin_routes.h"

#include "common/base/json_fields.h"
#include "common/match/target.h"
#include "common/protocol/fleet.h"
#include "controller/catalogue/catalogue.h"
#include "controller/core/locator.h"
#include "controller/push/pins.h"

static const struct schema_field pin_failure[] = {
    {"surrogate", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"reason", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field pin[] = {
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"surrogates", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST | SCHEMA_NULLABLE,
     .help = "Where it is pinned; null for all"},
    {"held", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "Those that have acknowledged it"},
    {"pending", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "Those that have not yet"},
    {"failures", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = pin_failure},
    {0},
};

const struct schema_field pin_page_schema[] = {
    {"pins", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = pin},
    CALL_NEXT_FIELD,
    {0},
};

bool pin_routes_list(struct call *call)
{
    json_t *pins = pins_list(call->fleet, call->segment, call_page(call), &call->fault);
    return call_reply_page(call, "pins", pins, "path", NULL);
}

static const struct schema_field pinned_object[] = {
    {"path", SCHEMA_TEXT, SCHEMA_REQUIRED, "As clients ask for it", .check = target_check_text},
    {"size", SCHEMA_INTEGER, .help = "In bytes; asked of the origin if missing",
     .most = CATALOGUE_MAX_SIZE},
    {0},
};

const struct schema_field pin_request_schema[] = {
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = pinned_object},
    {"surrogates", SCHEMA_TEXT, SCHEMA_LIST, "By default all, also those that join later",
     .check = fleet_check_name},
    {0},
};

const struct schema_field pin_receipt_schema[] = {
    {"pinned_objects", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "How many this call pinned"},
    {"pinned_bytes", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The sum of their sizes"},
    {"warnings", SCHEMA_TEXT, SCHEMA_LIST,
     .help = "Present if a path is probably not what was meant"},
    {0},
};

/* A pin is for one target byte for byte, unlike a purge or a prefetch, which escape it. */
static json_t *list_warnings(const json_t *objects)
{
    json_t *warnings = json_array();
    for (size_t i = 0; i < json_array_size(objects); i++) {
        const char *path = field_text(json_array_get(objects, i), "path");
        const char *rest = path;
        while (*rest && !locator_is_escaped(*rest))
            rest++;
        if (*rest && json_array_size(warnings) < LOCATOR_MOST_WARNINGS)
            json_array_append_new(
                warnings, json_sprintf("\"%s\" has a character that browsers percent-encode, so "
                                       "their requests will not find this copy.",
                                       path));
        locator_warn(warnings, path);
    }
    return warnings;
}

bool pin_routes_post(struct call *call)
{
    json_t *objects = json_object_get(call->body, "objects");
    if (!pins_add(call->fleet, &call->caller, call->segment, objects,
                  json_object_get(call->body, "surrogates"), &call->fault))
        return false;
    json_int_t bytes = 0;
    for (size_t i = 0; i < json_array_size(objects); i++)
        bytes += field_integer(json_array_get(objects, i), "size");
    json_t *receipt = json_pack("{sI sI}", "pinned_objects", (json_int_t)json_array_size(objects),
                                "pinned_bytes", bytes);
    return call_reply(call, locator_add_warnings(receipt, list_warnings(objects)));
}

const struct schema_field pin_query[] = {
    {"path", SCHEMA_TEXT, SCHEMA_REQUIRED, "The object", .check = target_check_text},
    {0},
};

bool pin_routes_delete(struct call *call)
{
    const char *path = field_text(call->query, "path");
    call_note(call, "%.*s", (int)strcspn(path, "?"), path); /* A query may hold a signature. */
    return pins_remove(call->fleet, call->segment, path, &call->fault);
}
