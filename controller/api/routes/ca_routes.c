#include "controller/api/routes/ca_routes.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/members/ca_holdouts.h"
#include "controller/members/ca_replacement.h"

const struct schema_field ca_certificate_query[] = {
    {"fingerprint", SCHEMA_TEXT,
     .help = "Of the CA that is wanted; by default the oldest that is trusted"},
    {0},
};

static const struct schema_field signer_schema[] = {
    {"role", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"current", "old", "new", NULL}},
    {"fingerprint", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The SHA-256 of its certificate"},
    {"expires", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "RFC 3339, in UTC"},
    {0},
};

static const struct schema_field holdout_schema[] = {
    {"surrogate", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"reason", SCHEMA_TEXT, SCHEMA_REQUIRED, .choices = ca_holdout_reasons},
    {"text", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "What is wrong, and what to do"},
    {0},
};

const struct schema_field ca_schema[] = {
    {"stage", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .choices = (const char *const[]){"settled", "announcing", "issuing", "retiring", NULL}},
    {"fingerprint", SCHEMA_TEXT, SCHEMA_REQUIRED,
     .help = "Of the CA that issues certificates, which tokens should name"},
    {"authorities", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "The CAs that are trusted",
     .fields = signer_schema},
    {"can_retire", SCHEMA_BOOLEAN, SCHEMA_REQUIRED,
     .help = "Whether the new CA issues, and no surrogate needs the old CA"},
    {"next_step", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_NULLABLE,
     .help = "The stage in words, and what to do; null when settled"},
    {"waiting_for", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, "The surrogates that are behind",
     .fields = holdout_schema},
    {"warnings", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_LIST},
    {0},
};

const struct schema_field ca_retirement_schema[] = {
    {"force", SCHEMA_BOOLEAN, .help = "Retire it even if that cuts surrogates off"},
    {0},
};

/* Without a fingerprint it gives the incumbent, which the tokens of released programs name. */
bool ca_routes_get_certificate(struct call *call)
{
    const struct authority *authority = call->fleet->authority;
    const char *wanted = field_text(call->query, "fingerprint");
    const struct signer *signer =
        *wanted ? authority_find(authority, wanted) : &authority->incumbent;
    if (!signer && authority_has_retired(authority, wanted))
        return REFUSE(&call->fault, FAULT_GONE, "that CA has been retired");
    if (!signer)
        return REFUSE(&call->fault, FAULT_ABSENT, "this fleet has no CA with that fingerprint");
    if (signer != &authority->incumbent && signer != authority_issuer(authority))
        return REFUSE(&call->fault, FAULT_CONFLICT, "that CA does not issue certificates yet");
    call->reply = memory_copy_text(signer->certificate);
    return true;
}

bool ca_routes_get(struct call *call)
{
    return call_reply(call, ca_replacement_show(call->fleet, &call->fault));
}

static bool reply_to_change(struct call *call, json_t *reply, const char *words)
{
    if (reply)
        call_note(call, "%s %s", words, authority_newest(call->fleet->authority)->fingerprint.text);
    return call_reply(call, reply);
}

bool ca_routes_replace(struct call *call)
{
    return reply_to_change(call, ca_replacement_begin(call->fleet, &call->fault), "the new CA is");
}

bool ca_routes_retire(struct call *call)
{
    bool is_forced = field_is_true(call->body, "force");
    return reply_to_change(call, ca_replacement_retire(call->fleet, is_forced, &call->fault),
                           is_forced ? "forced; the only CA is now" : "the only CA is now");
}
