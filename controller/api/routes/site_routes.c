#include "controller/api/routes/site_routes.h"

#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/plan/key.h"
#include "common/site/presets.h"
#include "common/site/wording.h"
#include "controller/api/routes/version_routes.h"
#include "controller/catalogue/catalogue.h"
#include "controller/sites/site_set.h"
#include "controller/sites/sites.h"
#include "controller/status/holders.h"

const struct schema_field site_page_query[] = {
    CALL_SEARCH_PARAMETER,
    {"brief", SCHEMA_BOOLEAN, .help = "Give only each site's name, hosts, origins and preset"},
    CALL_PAGE_PARAMETERS,
    {0},
};

const struct schema_field site_page_schema[] = {
    {"sites", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = site_schema},
    CALL_NEXT_FIELD,
    {0},
};

static json_t *abridge(const json_t *site)
{
    return json_pack("{sO sO sO sO*}", "name", json_object_get(site, "name"), "hosts",
                     json_object_get(site, "hosts"), "origins", json_object_get(site, "origins"),
                     "preset", json_object_get(site, "preset"));
}

bool site_routes_list(struct call *call)
{
    struct page page = call_page(call);
    char *ascii = host_name_respell_url(page.search);
    page.search = ascii;
    json_t *sites = sites_list(call->fleet, page, &call->fault);
    free(ascii);
    for (size_t i = 0; field_is_true(call->query, "brief") && i < json_array_size(sites); i++)
        json_array_set_new(sites, i, abridge(json_array_get(sites, i)));
    return call_reply_page(call, "sites", sites, "name", NULL);
}

bool site_routes_get(struct call *call)
{
    struct site_receipt receipt = {0};
    json_t *site = sites_show(call->fleet, &call->caller, call->segment,
                              field_integer(call->query, "version"), &receipt.tag, &call->fault);
    if (site && json_is_false(json_object_get(call->query, "implied"))) {
        json_t *whole = site;
        site = site_without_implied(whole);
        json_decref(whole);
    }
    return version_routes_reply(call, site, &receipt);
}

static const struct schema_field outlined_pool[] = {
    {"name", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "default for the site's own origins"},
    {"description", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {0},
};

static const struct schema_field outlined_rule[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"from_preset", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {"when", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Its conditions; long lists are summed up"},
    {"does", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "A phrase for each of its keys"},
    {0},
};

const struct schema_field outline_schema[] = {
    {"preset", .type = SCHEMA_TEXT},
    {"pools", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = outlined_pool},
    {"rules", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "In order", .fields = outlined_rule},
    {0},
};

bool site_routes_get_rules(struct call *call)
{
    json_t *site = sites_show(call->fleet, &call->caller, call->segment, 0,
                              &(struct version_tag){0}, &call->fault);
    json_t *outline = site ? wording_outline(site) : NULL;
    json_decref(site);
    return call_reply(call, outline);
}

static const struct schema_field listed_preset[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"description", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"defaults", SCHEMA_OBJECT, SCHEMA_REQUIRED, .help = "Site keys, which a site's own replace"},
    {"rules", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "In order", .fields = outlined_rule},
    {0},
};

const struct schema_field preset_list_schema[] = {
    {"presets", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = listed_preset},
    {0},
};

bool site_routes_list_presets(struct call *call)
{
    json_t *presets = json_array();
    for (const char *const *name = preset_names; *name; name++)
        json_array_append_new(presets, wording_preset(*name));
    return call_reply(call, json_pack("{so}", "presets", presets));
}

bool site_routes_put(struct call *call)
{
    struct site_write write = version_routes_write_of(call);
    struct site_receipt receipt;
    json_t *site = sites_put(call->fleet, &write, call->body, &receipt, &call->fault);
    return version_routes_reply(call, site, &receipt);
}

bool site_routes_patch(struct call *call)
{
    struct site_write write = version_routes_write_of(call);
    struct site_receipt receipt;
    json_t *site = sites_patch(call->fleet, &write, call->body, &receipt, &call->fault);
    return version_routes_reply(call, site, &receipt);
}

bool site_routes_delete(struct call *call)
{
    struct site_write write = version_routes_write_of(call);
    return sites_delete(call->fleet, &write, &call->fault);
}

// clang-format off
#define APPLY_FIELDS(of_site) \
    {"sites", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, \
     "Each with its name. Signing keys that are all \"(hidden)\" stay as they are", .fields = (of_site)}, \
    {"prune", SCHEMA_BOOLEAN, .help = "Delete every other site"}, \
    {"dry_run", SCHEMA_BOOLEAN, .help = "Check it and list the changes, and make none"}
// clang-format on

const struct schema_field apply_request_schema[] = {APPLY_FIELDS(site_schema), {0}};

static const struct schema_field site_change[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"change", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"added", "changed", "unchanged", "deleted", NULL}},
    {"keys", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "Those in which a changed one differs"},
    {"warnings", SCHEMA_TEXT, SCHEMA_LIST, .help = "Present if the change weakens its protection"},
    {0},
};

const struct schema_field apply_receipt_schema[] = {
    {"changes", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = site_change},
    {0},
};

static void note_changes(struct call *call, const json_t *changes)
{
    struct buffer text = {0};
    buffer_append_text(&text, field_is_true(call->body, "dry_run") ? "a dry run" : "");
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        if (strcmp(field_text(change, "change"), "unchanged") != 0)
            buffer_format(&text, "%s%s %s", text.length ? ", " : "", field_text(change, "name"),
                          field_text(change, "change"));
    }
    call_note(call, "%s", text.data);
    buffer_free(&text);
}

static bool check_applied_sites(struct call *call)
{
    if (caller_tenant(&call->caller) && field_is_true(call->body, "prune"))
        return REFUSE(&call->fault, FAULT_FORBIDDEN, "prune: only an admin can delete sites");
    const json_t *sites = json_object_get(call->body, "sites");
    for (size_t i = 0; i < json_array_size(sites); i++) {
        const char *name = field_text(json_array_get(sites, i), "name");
        if (fleet_check_name(name, &(struct error){0}) && !call_check_site(call, name)) {
            error_prefix(&call->fault.error, "sites[%zu].name", i);
            return false;
        }
    }
    return true;
}

bool site_routes_apply(struct call *call)
{
    static const struct schema_field envelope[] = {APPLY_FIELDS(NULL), {0}};
    if (!schema_check(envelope, call->body, SCHEMA_REFUSE_UNKNOWN, &call->fault.error)) {
        call->fault.kind = FAULT_INVALID;
        return false;
    }
    if (!check_applied_sites(call))
        return false;
    json_t *changes = site_set_apply(call->fleet, call->body, &call->caller, &call->fault);
    note_changes(call, changes);
    return changes && call_reply(call, json_pack("{so}", "changes", changes));
}

static const struct schema_field listed_object[] = {
    {"path", SCHEMA_TEXT, SCHEMA_REQUIRED, "As clients ask for it", .check = target_check_text},
    {"size", SCHEMA_INTEGER, .help = "In bytes; asked of the origin if missing",
     .most = CATALOGUE_MAX_SIZE},
    {"requests", SCHEMA_NUMBER, .help = "Expected demand, spread evenly over the surrogates"},
    {0},
};

const struct schema_field object_list_schema[] = {
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = listed_object},
    {0},
};

const struct schema_field object_receipt_schema[] = {
    {"listed_objects", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "How many this call listed"},
    {"listed_bytes", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The sum of their sizes"},
    {0},
};

static const struct schema_field catalogue_object[] = {
    {"path", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"size", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"requests", SCHEMA_NUMBER, SCHEMA_REQUIRED, .help = "Listed and observed requests together"},
    {"observed_requests", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "As surrogates reported them"},
    {"listed", SCHEMA_BOOLEAN, SCHEMA_REQUIRED, .help = "Whether an operator listed it"},
    {"coded", SCHEMA_BOOLEAN, .help = "Present while only a compressed variant's size is known"},
    {0},
};

const struct schema_field object_page_schema[] = {
    {"objects", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = catalogue_object},
    CALL_NEXT_FIELD,
    {0},
};

bool site_routes_list_objects(struct call *call)
{
    json_t *objects = catalogue_show(call->fleet, call->segment, call_page(call), &call->fault);
    return call_reply_page(call, "objects", objects, "path", NULL);
}

static bool change_objects(struct call *call, enum catalogue_change change)
{
    json_t *objects = json_object_get(call->body, "objects");
    if (!catalogue_list(call->fleet, &call->caller, call->segment, objects, change, &call->fault))
        return false;
    json_int_t bytes = 0;
    for (size_t i = 0; i < json_array_size(objects); i++)
        bytes += field_integer(json_array_get(objects, i), "size");
    return call_reply(call, json_pack("{sI sI}", "listed_objects",
                                      (json_int_t)json_array_size(objects), "listed_bytes", bytes));
}

bool site_routes_put_objects(struct call *call)
{
    return change_objects(call, CATALOGUE_REPLACE);
}

bool site_routes_add_objects(struct call *call)
{
    return change_objects(call, CATALOGUE_ADD);
}

bool site_routes_forget_objects(struct call *call)
{
    return catalogue_forget(call->fleet, call->segment, &call->fault);
}

const struct schema_field holders_query[] = {
    {"path", SCHEMA_TEXT, SCHEMA_REQUIRED, "The object", .check = target_check_text},
    {0},
};

static const struct schema_field holder[] = {
    {"surrogate", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"partition", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"static", "dynamic", NULL}},
    {0},
};

const struct schema_field holders_schema[] = {
    {"holders", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = holder},
    {"unanswered", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "Surrogates that may hold it, but are down or did not answer in time"},
    {0},
};

bool site_routes_get_holders(struct call *call)
{
    return call_reply(call, holders_find(call->fleet, call->segment,
                                         field_text(call->query, "path"), &call->fault));
}
