#include "controller/api/routes/certificate_routes.h"

#include "common/base/json_fields.h"
#include "controller/acme/issuance.h"
#include "controller/sites/certificates.h"

/* Every surrogate is sent all sites' whenever the state changes. */
#define LONGEST_PEM (64 * 1024)

const struct schema_field certificate_request_schema[] = {
    {"certificate", SCHEMA_TEXT, SCHEMA_REQUIRED, "The chain in PEM, in any order",
     .most = LONGEST_PEM},
    {"key", SCHEMA_TEXT, SCHEMA_REQUIRED, "Its key in PEM, not encrypted; never shown",
     .most = LONGEST_PEM},
    {0},
};

const struct schema_field certificate_schema[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"names", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "Its hosts and addresses"},
    {"issuer", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"expires", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {"fingerprint", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "SHA-256, in hexadecimal"},
    {"warnings", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "The site's hosts that it leaves out, and whether it is out of date"},
    {"acme", SCHEMA_BOOLEAN, .help = "true if it was obtained, and not uploaded"},
    {0},
};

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

bool certificate_routes_get(struct call *call)
{
    return call_reply(call, certificates_show(call->fleet, call->segment, &call->fault));
}

bool certificate_routes_put(struct call *call)
{
    json_t *view =
        certificates_put(call->fleet, call->segment, field_text(call->body, "certificate"),
                         field_text(call->body, "key"), &call->fault);
    call_note(call, "%s", field_text(view, "fingerprint"));
    return call_reply(call, view);
}

bool certificate_routes_delete(struct call *call)
{
    return certificates_delete(call->fleet, call->segment, &call->fault);
}

bool certificate_routes_get_acme(struct call *call)
{
    return call_reply(call, issuance_show(call->fleet, call->segment, &call->fault));
}

bool certificate_routes_renew(struct call *call)
{
    bool replaces_all = field_is_true(call->body, "all");
    call_note(call, "%s", replaces_all ? "all hosts" : "failed hosts");
    return call_reply(call, issuance_renew(call->fleet, call->segment, replaces_all, &call->fault));
}
