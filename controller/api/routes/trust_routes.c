#include "controller/api/routes/trust_routes.h"

#include "common/base/buffer.h"
#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/site/allowance.h"
#include "controller/auth/audit.h"
#include "controller/auth/token_files.h"
#include "controller/auth/tokens.h"
#include "controller/db/backup.h"

static const char *const token_roles[] = {"admin", "read", "edit", "purge", "join", NULL};

static bool check_allowed_host(const char *text, struct error *error)
{
    char *host = tokens_respell_allowed(text);
    bool is_name = allowance_is_name(span_of(host));
    if (!is_name && address_parse_host(span_of(host), &(struct address){0}))
        error_set(error, "\"%s\" is an address, which only an admin can give a site", host);
    else if (!is_name)
        host_name_refuse(host, error);
    free(host);
    return is_name;
}

static bool check_allowed_origin(const char *text, struct error *error)
{
    char *usual = tokens_respell_allowed(text);
    bool valid = allowance_parse(span_of(usual), &(struct allowance){0}, error);
    free(usual);
    return valid;
}

// clang-format off
#define REACH_FIELDS(need) \
    {"name", SCHEMA_TEXT, SCHEMA_REQUIRED, .check = fleet_check_name}, \
    {"role", SCHEMA_TEXT, SCHEMA_REQUIRED, .choices = token_roles}, \
    {"sites", SCHEMA_TEXT, (need) | SCHEMA_LIST | SCHEMA_NULLABLE, \
     "The only sites that it reaches; null for all", .check = fleet_check_name}, \
    {"allow_hosts", SCHEMA_TEXT, (need) | SCHEMA_LIST, \
     "Hosts that an edit token may add to its sites", .check = check_allowed_host}, \
    {"allow_origins", SCHEMA_TEXT, (need) | SCHEMA_LIST, \
     "Where it may add origins: public, networks or host names, each with an optional port", \
     .check = check_allowed_origin}
#define TOKEN_FIELDS \
    REACH_FIELDS(0), \
    {"site", SCHEMA_TEXT, SCHEMA_NULLABLE, "The one site of a purge token", \
     .check = fleet_check_name}, \
    {"surrogate", SCHEMA_TEXT, SCHEMA_NULLABLE, "The only name that a join token may join under", \
     .check = fleet_check_name}
#define CREATED_FIELD {"created", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"}
// clang-format on

const struct schema_field token_request_schema[] = {TOKEN_FIELDS, {0}};

const struct schema_field token_receipt_schema[] = {
    TOKEN_FIELDS,
    CREATED_FIELD,
    {"token", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "It is shown this once"},
    {0},
};

static const struct schema_field token_schema[] = {TOKEN_FIELDS, CREATED_FIELD, {0}};

const struct schema_field token_page_schema[] = {
    {"tokens", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = token_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool trust_routes_list_tokens(struct call *call)
{
    return call_reply_page(call, "tokens", tokens_list(call->fleet, call_page(call), &call->fault),
                           "name", NULL);
}

bool trust_routes_post_token(struct call *call)
{
    json_t *body = call->body;
    const json_t *sites = json_object_get(body, "sites");
    struct buffer scope = {0};
    buffer_append_text(&scope, field_text(body, field_is_set(body, "site") ? "site" : "surrogate"));
    for (size_t i = 0; i < json_array_size(sites); i++)
        buffer_format(&scope, "%s%s", i ? ", " : "", json_string_value(json_array_get(sites, i)));
    call_note(call, "%s, with the role %s%s%s", field_text(body, "name"), field_text(body, "role"),
              scope.length ? " for " : "", scope.data);
    buffer_free(&scope);
    return call_reply(call, tokens_create(call->fleet, body, &call->fault));
}

bool trust_routes_delete_token(struct call *call)
{
    return token_files_revoke(call->fleet, call->segment, &call->fault);
}

const struct schema_field whoami_schema[] = {
    REACH_FIELDS(SCHEMA_REQUIRED),
    {"operations", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "The operationId of each route that it may call"},
    {0},
};

bool trust_routes_reply_whoami(struct call *call, const struct route *routes)
{
    json_t *view = tokens_show_own(call->fleet, &call->caller, &call->fault);
    json_t *operations = json_array();
    for (const struct route *route = routes; route->method; route++)
        if (route_admits(route, &call->caller))
            json_array_append_new(operations, json_string(route->operation));
    json_object_set_new(view, "operations", operations);
    return call_reply(call, view);
}

static const struct schema_field record_schema[] = {
    {"id", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"time", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"token", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The token's name, or surrogate:NAME"},
    {"client", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The address that the call came from"},
    {"action", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The route's operationId"},
    {"target", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "A path below /api/v1"},
    {"outcome", SCHEMA_INTEGER, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The HTTP status; null while the call runs, or if a crash cut it short"},
    {"detail", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_NULLABLE},
    {0},
};

const struct schema_field audit_page_schema[] = {
    {"records", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = record_schema},
    CALL_NEXT_FIELD,
    {0},
};

bool trust_routes_list_audit(struct call *call)
{
    struct page page = call_page(call);
    if (*page.after && !span_to_number(span_of(page.after), &(int64_t){0}))
        return REFUSE(&call->fault, FAULT_INVALID, "after: is not the \"next\" of a page");
    return call_reply_page(call, "records", audit_list(call->fleet, page, &call->fault), "id",
                           NULL);
}

bool trust_routes_post_backup(struct call *call)
{
    struct fleet *fleet = call->fleet;
    call->reply_file =
        db_back_up(fleet->db, fleet->settings->state_dir, &fleet->stopping, &call->fault.error);
    if (call->reply_file < 0 && fleet->stopping)
        return REFUSE(&call->fault, FAULT_UNAVAILABLE, "the controller is stopping");
    return call->reply_file >= 0;
}
