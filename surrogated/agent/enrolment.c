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
#include "surrogated/agent/identity.h"

#define RETRY_INTERVAL SECOND

static const char *own(const struct agent *agent, const char *field)
{
    return message_text(agent->enrolment.identity, field);
}

/* False if there is no token, or it names no authority. */
static bool token_names(const struct agent *agent, struct pki_digest *named)
{
    return agent->options.token && pki_token_fingerprint(agent->options.token, named);
}

/* True if the token names no authority. */
static bool token_allows(const struct agent *agent, struct span authority)
{
    struct pki_digest wanted;
    struct pki_digest shown;
    return pki_fingerprint(authority, &shown) &&
           (!token_names(agent, &wanted) || strcmp(wanted.text, shown.text) == 0);
}

/* It is the same in all forms of the token. */
static struct pki_digest token_digest(const struct agent *agent)
{
    return pki_digest_of(span_of(pki_token_secret(agent->options.token)));
}

/* All writes of the identity use one thread, so that they keep their order. */
static void save_with_token(struct agent *agent)
{
    json_t *identity = agent->enrolment.identity;
    json_object_set_new(identity, "token", json_string(token_digest(agent).text));
    saved_write(&agent->saved_at_once, AGENT_IDENTITY_FILE, identity);
}

/* With a token that names no authority, the system's vouch for the controller, or for its proxy. */
static void point_link(struct agent *agent)
{
    struct link *link = &agent->link;
    link->is_pinned = json_is_true(json_object_get(agent->enrolment.identity, "pinned"));
    link->credential = own(agent, "credential");
    char *authorities = identity_bundle(agent->enrolment.identity);
    if (link->is_pinned)
        link_trust(link, authorities);
    free(authorities);
}

bool enrolment_use(struct agent *agent, json_t *identity, struct error *error)
{
    struct enrolment *enrolment = &agent->enrolment;
    char *authorities = identity_bundle(identity);
    char *chain = identity_chain(identity);
    bool is_usable = keyring_replace(agent->options.service->keyring, authorities, chain,
                                     message_text(identity, "key"), error);
    free(chain);
    free(authorities);
    json_decref(is_usable ? enrolment->identity : identity);
    if (!is_usable)
        return false;
    enrolment->identity = identity;
    json_decref(enrolment->trust);
    enrolment->trust = identity_describe_trust(identity);
    pki_fingerprint(span_of(own(agent, "certificate")), &enrolment->certificate);
    enrolment->is_done = true;
    point_link(agent);
    return true;
}

/* `reply` is the controller's, or NULL to use the identity as it is. */
static bool use_with(struct agent *agent, const json_t *reply, struct error *error)
{
    json_t *updated = identity_update(agent->enrolment.identity, reply, error);
    return updated && enrolment_use(agent, updated, error);
}

SSL_CTX *enrolment_anyone(struct agent *agent)
{
    if (!agent->enrolment.anyone)
        agent->enrolment.anyone = trust_only(NULL);
    return agent->enrolment.anyone;
}

/* ---- Joining ---- */

static void try_again(struct agent *agent, size_t asked, const struct error *error)
{
    struct enrolment *enrolment = &agent->enrolment;
    if (link_is_new_trouble(&enrolment->troubles[asked], error))
        log_warning("cannot join the fleet at %s, and will keep trying: %s",
                    agent->controllers.list.items[asked].text, error->message);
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
    bool is_refusal = agent->enrolment.asks_by_fingerprint && !result->failure;
    if (is_refusal && result->status == 410)
        return FAIL(error,
                    "the token of --token-file names a CA that has been retired; " PKI_TOKEN_ADVICE
                    ", and restart this surrogate");
    if (result->failure || (result->status != 200 && !(is_refusal && result->status == 404))) {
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
        json_boolean(!link_controller(&agent->link)->secure ||
                     pki_token_fingerprint(agent->options.token, &(struct pki_digest){0})));
    point_link(agent);
    return true;
}

static void ask_authority(struct agent *agent)
{
    struct enrolment *enrolment = &agent->enrolment;
    struct pki_digest named;
    bool is_named = token_names(agent, &named);
    link_ask_authority(&agent->link, &enrolment->call, is_named ? enrolment_anyone(agent) : NULL,
                       is_named && enrolment->asks_by_fingerprint ? named.text : NULL);
}

static void begin(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, enrolment.call);
    struct error error;
    char *request = agent->enrolment.identity || make_identity(agent, &error)
                        ? pki_make_request(own(agent, "key"), agent->link.name, &error)
                        : NULL;
    if (!request) {
        try_again(agent, agent->controllers.current, &error);
    } else if (!own(agent, "authority")[0]) {
        ask_authority(agent);
    } else {
        struct link as_newcomer = agent->link;
        as_newcomer.credential = agent->options.token;
        json_t *message =
            json_pack("{ss ss so}", "request", request, "credential", own(agent, "credential"),
                      "trust", identity_describe_trust(agent->enrolment.identity));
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
    bool joined = reply && use_with(agent, reply, error);
    json_decref(reply);
    return joined;
}

/* While its authority is being replaced, a controller gives the new one only if asked for that. */
static bool offers_other_authority(const struct agent *agent, const struct call_result *result)
{
    return !agent->enrolment.asks_by_fingerprint && !result->failure && result->status == 200 &&
           !token_allows(agent, result->body);
}

static void end(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, enrolment.call);
    struct error error;
    bool had_authority = own(agent, "authority")[0];
    if (!had_authority && offers_other_authority(agent, result)) {
        agent->enrolment.asks_by_fingerprint = true;
        call_after(call, 0);
    } else if (!(had_authority ? take_certificate : take_authority)(agent, result, &error)) {
        size_t asked = agent->controllers.current;
        if (failover_note_result(agent, result))
            call_after(call, 0);
        else
            try_again(agent, asked, &error);
    } else if (!had_authority) {
        call_after(call, 0);
    } else {
        log_info("joined the fleet as %s", agent->link.name);
        memset(agent->enrolment.troubles, 0, sizeof agent->enrolment.troubles);
        save_with_token(agent);
        reports_hurry(agent);
    }
}

void enrolment_repeat(struct agent *agent)
{
    struct call *call = &agent->enrolment.call;
    if (agent->options.token && !event_pending(call->timer, EV_TIMEOUT, NULL))
        call_after(call, 0);
}

/* A token that has only changed its form names an authority that came while this one was down. */
static bool token_is_of_own_fleet(const struct agent *agent)
{
    struct pki_digest named;
    return !token_names(agent, &named) || identity_knows(agent->enrolment.identity, named.text) ||
           strcmp(own(agent, "token"), token_digest(agent).text) == 0;
}

/* Why the saved identity is not this surrogate's any more; NULL if it is. */
static const char *resume(struct agent *agent, struct error *error)
{
    if (strcmp(own(agent, "name"), agent->link.name) != 0)
        return "it is of another --name";
    if (!token_is_of_own_fleet(agent))
        return "it is of another fleet than --token-file, or from before that fleet's present CA";
    if (!use_with(agent, NULL, error))
        return error->message;
    struct pki_digest named;
    if (token_names(agent, &named) && identity_has_dropped(agent->enrolment.identity, named.text))
        log_warning("the token of --token-file names a retired CA, which this surrogate would "
                    "trust if it lost its disk; delete the file, or " PKI_TOKEN_ADVICE);
    if (agent->options.token && strcmp(own(agent, "token"), token_digest(agent).text) != 0)
        save_with_token(agent);
    return NULL;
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
    json_decref(agent->enrolment.trust);
    SSL_CTX_free(agent->enrolment.anyone);
    SSL_CTX_free(agent->link.authority);
}
