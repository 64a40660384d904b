#include "controller/sites/preview.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/wording.h"
#include "controller/core/locator.h"
#include "controller/core/site_lookup.h"
#include "controller/db/sites.h"
#include "controller/sites/site_diff.h"
#include "controller/treatment/verdict.h"

/* A request to try, and what its facts point into. */
struct trial {
    const struct caller *caller;
    struct request_facts facts;
    struct buffer target;
    char *host;
    struct address client;
    json_t *rivals; /* by name, the definitions of the other sites that could get it */
};

/* ---- The request ---- */

static bool header_at(const void *lines, size_t index, struct span *name, struct span *value)
{
    const char *line = json_string_value(json_array_get(lines, index));
    if (!line)
        return false;
    *value = span_of(line);
    *name = span_cut(value, ':');
    *value = span_trim(*value);
    return true;
}

static bool read_request(struct trial *trial, const json_t *request, struct fault *fault)
{
    struct locator locator;
    struct error error;
    if (!locator_split(field_text(request, "url"), &locator, &trial->target, &error))
        return REFUSE(fault, FAULT_INVALID, "request.url: %s", error.message);
    trial->host = span_copy_lower(locator_host(&locator));
    bool has_client = address_parse_host(span_of(field_text(request, "client")), &trial->client);
    trial->facts = (struct request_facts){
        .method = span_of(field_is_set(request, "method") ? field_text(request, "method") : "GET"),
        .target = buffer_span(&trial->target),
        .host = span_of(trial->host),
        .is_secure = locator.is_secure,
        .client = has_client ? &trial->client : NULL,
        .country = json_string_value(json_object_get(request, "country")),
        .field = header_at,
        .fields = json_object_get(request, "headers"),
    };
    return true;
}

/* ---- Which site gets it ---- */

static void add_owner(json_t *rivals, struct transaction *transaction, const char *start,
                      struct span rest)
{
    char *claim = memory_format("%s%.*s", start, SPAN_ARGS(rest));
    char *owner = db_host_owner(transaction, claim);
    if (owner && !json_object_get(rivals, owner))
        json_object_set_new(rivals, owner, sites_find(transaction, owner, &(struct fault){0}));
    free(owner);
    free(claim);
}

static bool find_rivals(struct trial *trial, struct fleet *fleet, const char *name,
                        struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    trial->rivals = json_object();
    for (struct span rest = trial->facts.host; rest.length; span_cut(&rest, '.')) {
        add_owner(trial->rivals, transaction, "", rest);
        add_owner(trial->rivals, transaction, "*.", rest);
    }
    add_owner(trial->rivals, transaction, "*", SPAN(""));
    json_object_del(trial->rivals, name);
    return db_finish(transaction, &fault->error);
}

static json_t *describe_elsewhere(const struct trial *trial, const struct listed_site *owner)
{
    json_t *summary =
        owner && caller_reaches(trial->caller, owner->site.name)
            ? json_sprintf("This site does not get it: the host %s goes to site %s.", trial->host,
                           owner->site.name)
            : json_sprintf("This site does not get it: the host %s does not lead here.",
                           trial->host);
    return json_pack("{ss so s[] s[]}", "outcome", "other_site", "summary", summary, "rules",
                     "notes");
}

/* The sites are compiled anew, so a rival that has just taken one of the hosts is a conflict. */
static bool add_verdict(json_t *reply, const char *field, const struct trial *trial,
                        const json_t *definition, struct fault *fault)
{
    if (!definition)
        return true;
    struct site_list list = {.keeps_secrets = true};
    bool is_listed =
        site_list_add(&list, field_text(definition, "name"), definition, true, &fault->error);
    const char *name;
    json_t *rival;
    json_object_foreach (trial->rivals, name, rival)
        is_listed = is_listed && site_list_add(&list, name, rival, false, &fault->error);
    struct request_facts facts = trial->facts;
    struct listed_site *owner = is_listed ? site_list_find(&list, &facts.host) : NULL;
    if (owner && owner->is_tested)
        json_object_set_new(reply, field, verdict_make(owner, &facts, trial->facts.host));
    else if (is_listed)
        json_object_set_new(reply, field, describe_elsewhere(trial, owner));
    else
        fault->kind = FAULT_CONFLICT;
    site_list_free(&list);
    return is_listed;
}

static bool try_request(json_t *reply, struct fleet *fleet, const json_t *both,
                        const json_t *request, const struct caller *caller, struct fault *fault)
{
    const json_t *proposed = json_object_get(both, "proposed");
    struct trial trial = {.caller = caller};
    bool is_tried =
        read_request(&trial, request, fault) &&
        find_rivals(&trial, fleet, field_text(proposed, "name"), fault) &&
        add_verdict(reply, "verdict", &trial, proposed, fault) &&
        add_verdict(reply, "present_verdict", &trial, json_object_get(both, "present"), fault);
    json_decref(trial.rivals);
    free(trial.host);
    buffer_free(&trial.target);
    return is_tried;
}

json_t *preview_site(struct fleet *fleet, const struct site_write *write, json_t *definition,
                     const json_t *request, struct fault *fault)
{
    json_t *both = sites_try(fleet, write, definition, fault);
    if (!both)
        return NULL;
    json_t *proposed = json_object_get(both, "proposed");
    json_t *present = json_object_get(both, "present");
    json_t *reply =
        json_pack("{so so}", "changes", present ? site_diff(present, proposed) : json_array(),
                  "outline", wording_outline(proposed));
    if (request && !try_request(reply, fleet, both, request, write->caller, fault)) {
        json_decref(reply);
        reply = NULL;
    }
    json_decref(both);
    return reply;
}
