#include "controller/api/routes/acme_routes.h"

#include "common/base/json_fields.h"
#include "controller/acme/issuance.h"

static const struct schema_field acme_host[] = {
    {"host", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"state", SCHEMA_TEXT, SCHEMA_REQUIRED, .choices = acme_state_names},
    {"method", SCHEMA_TEXT, .help = "http-01 or dns-01: the challenge that a renewal tries first"},
    {"expires", SCHEMA_TEXT, .help = "Of its certificate, if it has one"},
    {"renews", SCHEMA_TEXT, .help = "When its renewal begins"},
    {"cause", SCHEMA_TEXT, .help = "One word for why it has failed"},
    {"error", SCHEMA_TEXT, .help = "Why it has failed, and what to do"},
    {"next_attempt", SCHEMA_TEXT, .help = "If it waits for a back-off or a rate limit"},
    {0},
};

const struct schema_field acme_schema[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"acme", SCHEMA_BOOLEAN, SCHEMA_REQUIRED, .help = "The site's key"},
    {"hosts", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = acme_host},
    {0},
};

const struct schema_field renewal_schema[] = {
    {"all", SCHEMA_BOOLEAN,
     .help = "Also replace the certificates that are not due, and their keys"},
    {0},
};

const struct schema_field acme_account_schema[] = {
    {"directory", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"terms_agreed", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {"account", SCHEMA_TEXT, .help = "Its URL, once it is registered"},
    {"thumbprint", SCHEMA_TEXT, .help = "Of its key, by RFC 7638"},
    {"replacing_key", SCHEMA_BOOLEAN, .flags = SCHEMA_REQUIRED},
    {"error", SCHEMA_TEXT, .help = "What holds up all orders, and what to do"},
    {0},
};

bool acme_routes_get_site(struct call *call)
{
    return call_reply(call, issuance_show(call->fleet, call->segment, &call->fault));
}

bool acme_routes_renew(struct call *call)
{
    bool replaces_all = field_is_true(call->body, "all");
    if (replaces_all && caller_tenant(&call->caller))
        return REFUSE(
            &call->fault, FAULT_FORBIDDEN,
            "all: only an admin can ask that, since all sites share the authority's rate limits");
    call_note(call, "%s", replaces_all ? "all hosts" : "failed hosts");
    return call_reply(call, issuance_renew(call->fleet, call->segment, replaces_all, &call->fault));
}

bool acme_routes_get_account(struct call *call)
{
    return call_reply(call, acme_board_describe_account(issuance_board(call->fleet)));
}

bool acme_routes_replace_key(struct call *call)
{
    return call_reply(call, issuance_replace_key(call->fleet, &call->fault));
}
