/*
 * What changes in a surrogate's identity after it has joined: its certificate, and the authorities
 * that it trusts. Both come with the replies to its reports.
 */
#include "surrogated/agent/agent_private.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "surrogated/agent/identity.h"

/* The controller waits for the word that the authorities are on the disk. */
static void note_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    struct renewal *renewal = &agent->renewal;
    if (--renewal->savings || !is_saved)
        return;
    renewal->is_unsaved = false;
    /* Only once for each change, or two sides that disagree would keep each other busy. */
    if (renewal->has_news)
        reports_hurry(agent);
    renewal->has_news = false;
}

static void save(struct agent *agent)
{
    agent->renewal.savings++;
    saved_write_then(&agent->saved_at_once, AGENT_IDENTITY_FILE, agent->enrolment.identity,
                     note_saved, agent);
}

static void take(struct agent *agent, const json_t *reply)
{
    struct error error;
    json_t *updated = identity_update(agent->enrolment.identity, reply, &error);
    if (json_equal(updated, agent->enrolment.identity)) {
        json_decref(updated);
        return;
    }
    if (!updated || !enrolment_use(agent, updated, &error)) {
        log_recurring("the controller's new certificate or authority is refused: %s",
                      error.message);
        return;
    }
    const json_t *trust = json_object_get(reply, "trust");
    if (trust) {
        agent->renewal.is_unsaved = agent->renewal.has_news = true;
        log_info("the fleet's CA is changing, and this surrogate now trusts %s",
                 json_array_size(json_object_get(trust, "authorities")) > 1
                     ? "both the old and the new one"
                     : "only the controller's present one");
    }
    save(agent);
}

void renewal_note_reply(struct agent *agent, const json_t *reply)
{
    if (message_text(reply, "certificate")[0] || json_object_get(reply, "trust"))
        take(agent, reply);
    if (agent->renewal.is_unsaved && !agent->renewal.savings)
        save(agent);
}

json_t *renewal_report(const struct agent *agent)
{
    json_t *trust = json_copy(agent->enrolment.trust);
    json_object_set_new(trust, "saved", json_boolean(!agent->renewal.is_unsaved));
    return trust;
}

/* ---- When it has missed a whole replacement ---- */

/* False unless the token names an authority that is new to this surrogate. */
static bool token_names_another(const struct agent *agent, struct pki_digest *named)
{
    return agent->options.token && pki_token_fingerprint(agent->options.token, named) &&
           !identity_knows(agent->enrolment.identity, named->text);
}

static void ask_authority(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, renewal.fetch);
    struct pki_digest named;
    if (token_names_another(agent, &named))
        link_ask_authority(&agent->link, call, enrolment_anyone(agent), named.text);
}

/* The operator vouches for it, as in a join. The next report brings the rest. */
static void take_authority(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, renewal.fetch);
    struct pki_digest named;
    struct pki_digest shown;
    if (result->failure || !token_names_another(agent, &named) ||
        !pki_fingerprint(result->body, &shown) || strcmp(named.text, shown.text) != 0)
        return;
    log_recurring("trusting the CA that --token-file names, in place of the earlier one");
    char *authority = span_copy(result->body);
    link_trust(&agent->link, authority);
    free(authority);
}

void renewal_note_failure(struct agent *agent, const struct call_result *result,
                          struct error *error)
{
    if (!link_met_other_authority(&agent->link, result))
        return;
    error_set(error,
              "its certificate is not from a CA that this surrogate trusts. If it is the right "
              "controller, its CA has changed: stop this surrogate, delete %s/" AGENT_IDENTITY_FILE
              ", and start it with a new join token. It keeps its cache",
              agent->saved.folder);
    call_after(&agent->renewal.fetch, 0);
}

void renewal_start(struct agent *agent)
{
    agent->renewal = (struct renewal){
        .fetch = {.begin = ask_authority, .end = take_authority, .limit = MIB},
    };
    call_init(&agent->renewal.fetch, fills_transfers(agent->options.service->fills));
}

void renewal_stop(struct agent *agent)
{
    call_free(&agent->renewal.fetch);
}
