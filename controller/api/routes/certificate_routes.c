#include "controller/api/routes/certificate_routes.h"

#include "common/base/json_fields.h"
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
