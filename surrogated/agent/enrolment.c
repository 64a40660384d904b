/*
 * Who this surrogate is. It makes a key and a credential, and joins once with the token:
 *
 *   GET /ca.pem ──► is it the one that the token names? ──► POST /join ──► identity.json
 *
 * No token leaves it before the controller has shown that it belongs to that authority.
 */
#include "surrogated/agent/agent_private.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/protocol/secret.h"

#define RETRY_INTERVAL SECOND

static const char *own(const struct agent *agent, const char *field)
{
    return message_text(agent->enrolment.identity, field);
}

/* True if the token names no authority. */
static bool token_allows(const struct agent *agent, struct span authority)
{
    struct pki_digest wanted;
    struct pki_digest shown;
    return pki_fingerprint(authority, &shown) &&
           (!agent->options.token || !pki_token_fingerprint(agent->options.token, &wanted) ||
            strcmp(wanted.text, shown.text) == 0);
}

/* With a token that names no authority, the system's vouch for the controller, or for its proxy. */
static void point_link(struct agent *agent)
{
    struct link *link = &agent->link;
    link->is_pinned = json_is_true(json_object_get(agent->enrolment.identity, "pinned"));
    link->credential = own(agent, "credential");
    SSL_CTX_free(link->authority);
    link->authority = link->is_pinned ? trust_only(own(agent, "authority")) : NULL;
    if (link->authority)
        credentials_use_fleet_clock(link->authority);
}

static bool use_certificate(struct agent *agent, const char *certificate, struct error *error)
{
    struct enrolment *enrolment = &agent->enrolment;
    if (!keyring_replace(agent->options.service->keyring, own(agent, "authority"), certificate,
                         own(agent, "key"), error))
        return false;
    pki_fingerprint(span_of(certificate), &enrolment->certificate);
    json_object_set_new(enrolment->identity, "certificate", json_string(certificate));
    enrolment->is_done = true;
    return true;
}

void enrolment_renew(struct agent *agent, const char *certificate)
{
    struct error error;
    if (use_certificate(agent, certificate, &error))
        saved_write(&agent->saved, AGENT_IDENTITY_FILE, agent->enrolment.identity);
    else
        log_recurring("the controller's new certificate is refused: %s", error.message);
}

/* ---- Joining ---- */

static void try_again(struct agent *agent, const struct error *error)
{
    struct enrolment *enrolment = &agent->enrolment;
    if (link_is_new_trouble(&enrolment->trouble, error))
        log_warning("cannot join the fleet at %s, and will keep trying: %s",
                    agent->link.controller.text, error->message);
    agent_stop_waiting(agent);
    call_after(&enrolment->call, RETRY_INTERVAL);
}

static bool make_identity(struct agent *agent, struct error *error)
{
    char *key = pki_make_key(error);
    if (!key)
        return false;
    char *credential = secret_generate(32);
    agent->enrolment.identity =
        json_pack("{ss ss ss}", "name", agent->link.name, "key", key, "credential", credential);
    free(credential);
    free(key);
    return true;
}

static bool take_authority(struct agent *agent, const struct call_result *result,
                           struct error *error)
{
    if (result->failure || result->status != 200) {
        json_decref(link_reply(result, error));
        return false;
    }
    if (!token_allows(agent, result->body))
        return FAIL(error, "it is not the controller that the token of --token-file is from");
    json_t *identity = agent->enrolment.identity;
    json_object_set_new(identity, "authority",
                        json_stringn(result->body.data, result->body.length));
    json_object_set_new(
        identity, "pinned",
        json_boolean(!agent->link.controller.secure ||
                     pki_token_fingerprint(agent->options.token, &(struct pki_digest){0})));
    point_link(agent);
    return true;
}

static void begin(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, enrolment.call);
    struct error error;
    char *request = agent->enrolment.identity || make_identity(agent, &error)
                        ? pki_make_request(own(agent, "key"), agent->link.name, &error)
                        : NULL;
    if (!request) {
        try_again(agent, &error);
    } else if (!own(agent, "authority")[0]) {
        if (!agent->enrolment.anyone &&
            pki_token_fingerprint(agent->options.token, &(struct pki_digest){0}))
            agent->enrolment.anyone = trust_only(NULL);
        link_ask_authority(&agent->link, call, agent->enrolment.anyone);
    } else {
        struct link as_newcomer = agent->link;
        as_newcomer.credential = agent->options.token;
        json_t *message =
            json_pack("{ss ss}", "request", request, "credential", own(agent, "credential"));
        link_send(&as_newcomer, call, "/join", "", message);
        json_decref(message);
    }
    free(request);
}

static bool take_certificate(struct agent *agent, const struct call_result *result,
                             struct error *error)
{
    if (!result->failure && result->status == 401)
        return FAIL(error, "it refuses the token; --token-file must hold one of its join tokens");
    json_t *reply = link_reply(result, error);
    bool joined = reply && use_certificate(agent, message_text(reply, "certificate"), error);
    json_decref(reply);
    return joined;
}

static void end(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, enrolment.call);
    struct error error;
    bool had_authority = own(agent, "authority")[0];
    if (!(had_authority ? take_certificate : take_authority)(agent, result, &error)) {
        try_again(agent, &error);
    } else if (!had_authority) {
        call_after(call, 0);
    } else {
        log_info("joined the fleet as %s", agent->link.name);
        agent->enrolment.trouble.message[0] = '\0';
        saved_write(&agent->saved, AGENT_IDENTITY_FILE, agent->enrolment.identity);
        reports_hurry(agent);
    }
}

void enrolment_repeat(struct agent *agent)
{
    struct call *call = &agent->enrolment.call;
    if (agent->options.token && !event_pending(call->timer, EV_TIMEOUT, NULL))
        call_after(call, 0);
}

/* Why the saved identity is not this surrogate's any more; NULL if it is. */
static const char *resume(struct agent *agent, struct error *error)
{
    if (strcmp(own(agent, "name"), agent->link.name) != 0)
        return "it is of another --name";
    if (!token_allows(agent, span_of(own(agent, "authority"))))
        return "it is of another fleet than --token-file";
    return use_certificate(agent, own(agent, "certificate"), error) ? NULL : error->message;
}

/* The file stays until another has been earned, so that a wrong flag costs nothing. */
void enrolment_start(struct agent *agent)
{
    struct enrolment *enrolment = &agent->enrolment;
    *enrolment = (struct enrolment){
        .call = {.begin = begin, .end = end, .limit = MIB},
        .identity = saved_read(&agent->saved, AGENT_IDENTITY_FILE),
    };
    call_init(&enrolment->call, fills_transfers(agent->options.service->fills));
    struct error error;
    const char *flaw = enrolment->identity ? resume(agent, &error) : NULL;
    if (flaw) {
        log_warning("%s/" AGENT_IDENTITY_FILE " is not used: %s", agent->saved.folder, flaw);
        json_decref(enrolment->identity);
        enrolment->identity = NULL;
    }
    point_link(agent);
    if (!enrolment->is_done && agent->options.token) {
        call_after(&enrolment->call, 0);
    } else if (!enrolment->is_done) {
        log_error("cannot join the fleet: give --token-file, with one of its join tokens");
        agent_stop_waiting(agent);
    }
}

void enrolment_stop(struct agent *agent)
{
    call_free(&agent->enrolment.call);
    json_decref(agent->enrolment.identity);
    SSL_CTX_free(agent->enrolment.anyone);
    SSL_CTX_free(agent->link.authority);
}
