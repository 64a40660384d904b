#include "controller/api/routes/version_routes.h"

#include <inttypes.h>

#include "common/base/json_fields.h"

const struct schema_field precondition_headers[] = {
    {"If-Match", SCHEMA_TEXT, .help = "An ETag of the site. If the site has changed since, 412"},
    {"If-None-Match", SCHEMA_TEXT, .help = "With *, 412 if the site exists"},
    {0},
};

const struct schema_field version_headers[] = {
    {"ETag", SCHEMA_TEXT, .help = "For If-Match"},
    {"Site-Version", SCHEMA_INTEGER, .help = "The number of this version"},
    {"Site-Previous-Version", SCHEMA_INTEGER,
     .help = "After a write, the number that the site had before, if it existed"},
    {0},
};

struct site_write version_routes_write_of(const struct call *call)
{
    return (struct site_write){call->segment, &call->caller, &call->precondition};
}

bool version_routes_reply(struct call *call, json_t *site, const struct site_receipt *receipt)
{
    if (!site)
        return false;
    int64_t number = receipt->tag.number;
    call->reply_headers =
        json_pack("{ss so so*}", "ETag", receipt->tag.etag, "Site-Version",
                  json_sprintf("%" PRId64, number), "Site-Previous-Version",
                  receipt->previous ? json_sprintf("%" PRId64, receipt->previous) : NULL);
    if (receipt->previous == number)
        call_note(call, "no change");
    else if (number > 1)
        call_note(call, "version %" PRId64, number);
    return call_reply(call, site);
}

const struct schema_field version_query[] = {
    {"version", SCHEMA_INTEGER, .help = "This version in place of the current one", .least = 1},
    {"implied", SCHEMA_BOOLEAN,
     .help = "With false, leave out the keys that the site would have anyway"},
    {0},
};

static const struct schema_field version[] = {
    {"version", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"created", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"token", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The name of the token that made it; null for a site from before versions were kept"},
    {0},
};

const struct schema_field version_list_schema[] = {
    {"versions", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = version},
    {0},
};

bool version_routes_list(struct call *call)
{
    json_t *versions = versions_list(call->fleet, &call->caller, call->segment, &call->fault);
    return versions && call_reply(call, json_pack("{so}", "versions", versions));
}

const struct schema_field diff_query[] = {
    {"from", SCHEMA_INTEGER, .help = "By default the version before \"to\"", .least = 1},
    {"to", SCHEMA_INTEGER, .help = "By default the newest version", .least = 1},
    {0},
};

static const struct schema_field strings[] = {
    {"count", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"items", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "The first few"},
    {0},
};

const struct schema_field change_schema[] = {
    {"key", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Such as default_ttl or paths[/paid/].bypass"},
    {"change", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"added", "removed", "changed", "reordered", NULL}},
    {"before", SCHEMA_TEXT, .help = "The earlier value in short, for people"},
    {"after", SCHEMA_TEXT, .help = "The later value, likewise"},
    {"added", SCHEMA_OBJECT, .help = "What a list of strings gained", .fields = strings},
    {"removed", SCHEMA_OBJECT, .help = "What it lost", .fields = strings},
    {"secret", SCHEMA_BOOLEAN, .help = "Present if a value is or holds a secret, which is hidden"},
    {"warning", SCHEMA_TEXT, .help = "Present if it may let in requests that were refused"},
    {0},
};

const struct schema_field diff_schema[] = {
    {"from", SCHEMA_INTEGER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "null if version 1 is compared with nothing"},
    {"to", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"changes", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = change_schema},
    {0},
};

bool version_routes_diff(struct call *call)
{
    return call_reply(call, versions_compare(call->fleet, &call->caller, call->segment,
                                             field_integer(call->query, "from"),
                                             field_integer(call->query, "to"), &call->fault));
}

const struct schema_field rollback_schema[] = {
    {"version", SCHEMA_INTEGER, SCHEMA_REQUIRED, "The version to store again", .least = 1},
    {0},
};

bool version_routes_rollback(struct call *call)
{
    int64_t wanted = field_integer(call->body, "version");
    struct site_write write = version_routes_write_of(call);
    struct site_receipt receipt;
    json_t *site = sites_roll_back(call->fleet, &write, wanted, &receipt, &call->fault);
    if (!version_routes_reply(call, site, &receipt))
        return false;
    if (receipt.previous != receipt.tag.number)
        call_note(call, "version %" PRId64 ", a copy of version %" PRId64, receipt.tag.number,
                  wanted);
    return true;
}
