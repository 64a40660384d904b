/*
 * What the controller wants of this surrogate: its sites, its peers and its manifest. Each is
 * saved as it comes, and is in force until another does.
 */
#include "surrogated/agent/agent_private.h"

#include <stdlib.h>

#include "common/base/log.h"

#define STATE_FILE "fleet.json"
#define MANIFEST_FILE "manifest.json"
#define RETRY_INTERVAL SECOND
#define LONG_PATIENCE (FLEET_LONGEST_POLL + 10 * SECOND)

static void replace(json_t **place, json_t *value)
{
    json_incref(value);
    json_decref(*place);
    *place = value;
}

static bool is_version(const char *text)
{
    size_t length = strlen(text);
    return length > 0 && length < 128 &&
           strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-") ==
               length;
}

/* A lost link is no refusal: the controller sees that for itself. */
static void note_reply(struct error *refusal, const struct call_result *result,
                       const struct error *error)
{
    if (!error)
        refusal->message[0] = '\0';
    else if (result->status == 200 || result->status == 500)
        *refusal = *error;
}

/* ---- The manifest ---- */

static void apply_manifest(struct agent *agent, json_t *manifest)
{
    replace(&agent->desired_state.manifest, manifest);
    roster_set_replicas(agent->roster, manifest);
    manifest_set(agent->manifest, manifest);
}

static bool manifest_is_behind(const struct desired_state *desired_state)
{
    const char *wanted = message_text(desired_state->state, "manifest_version");
    return wanted[0] && (!desired_state->manifest_is_confirmed ||
                         strcmp(wanted, message_text(desired_state->manifest, "version")) != 0);
}

static void begin_fetch(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.fetch);
    if (manifest_is_behind(&agent->desired_state))
        link_send(&agent->link, call, "/manifest", "", NULL);
    else
        agent->desired_state.refusals[REFUSAL_MANIFEST].message[0] = '\0';
}

static void end_fetch(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.fetch);
    struct desired_state *desired_state = &agent->desired_state;
    struct error error;
    json_t *manifest = link_reply(result, &error);
    note_reply(&desired_state->refusals[REFUSAL_MANIFEST], result, manifest ? NULL : &error);
    if (!manifest && !result->failure)
        log_recurring("cannot get the manifest from the controller: %s", error.message);
    if (manifest && !json_equal(manifest, desired_state->manifest)) {
        saved_write(&agent->saved, MANIFEST_FILE, manifest); /* before any of it is secured */
        apply_manifest(agent, manifest);
    }
    desired_state->manifest_is_confirmed = desired_state->manifest_is_confirmed || manifest;
    json_decref(manifest);
    call_after(call, RETRY_INTERVAL);
}

/* ---- The state ---- */

static bool differs(const json_t *state, const json_t *earlier, const char *field)
{
    const json_t *now = json_object_get(state, field);
    const json_t *before = json_object_get(earlier, field);
    return now != before && !json_equal(now, before);
}

static bool is_drained(const json_t *roster, const char *name)
{
    for (size_t i = 0; i < json_array_size(roster); i++)
        if (strcmp(message_text(json_array_get(roster, i), "name"), name) == 0)
            return json_is_true(json_object_get(json_array_get(roster, i), "draining"));
    return false;
}

static void apply_certificates(struct agent *agent, const json_t *state)
{
    struct error *refusal = &agent->desired_state.refusals[REFUSAL_CERTIFICATE];
    if (certificates_replace(agent->options.service->certificates, NULL,
                             json_object_get(state, "certificates"), refusal))
        refusal->message[0] = '\0';
}

static void apply_routing(struct agent *agent, const json_t *state)
{
    struct error *refusal = &agent->desired_state.refusals[REFUSAL_ROUTING];
    if (router_set_table(agent->options.service->router, json_object_get(state, "routing"),
                         json_object_get(state, "roster"), refusal))
        refusal->message[0] = '\0';
    else
        log_warning("the routing table is refused, so the old one stays: %s", refusal->message);
}

static bool takes_plain_http(const struct site *site)
{
    bool takes = !site->rule.redirect_https;
    for (size_t i = 0; i < site->path_count; i++)
        takes |= !site->path_rules[i].redirect_https;
    const json_t *rules = json_object_get(site->definition, "rules");
    for (size_t i = 0; i < json_array_size(rules); i++)
        takes |= json_is_false(json_object_get(json_array_get(rules, i), "redirect_https"));
    return takes;
}

static void tell_router_of_sites(const struct service *service)
{
    struct site_view *view = sites_view(service->sites);
    const struct served_site *served;
    size_t secure = 0;
    while ((served = site_view_at(view, secure)) && !takes_plain_http(&served->site))
        secure++;
    router_set_https_only(service->router, secure && !served);
    site_view_release(view);
}

static bool apply_state(struct agent *agent, json_t *state, struct error *error)
{
    struct desired_state *desired_state = &agent->desired_state;
    const struct service *service = agent->options.service;
    const json_t *sites = json_object_get(state, "sites");
    if (!is_version(message_text(state, "version")) || !json_is_array(sites))
        return FAIL(error, "it lacks a valid version or list of sites");
    bool sites_changed = differs(state, desired_state->state, "sites");
    if (sites_changed && !sites_replace(service->sites, sites, error))
        return false;
    if (differs(state, desired_state->state, "certificates"))
        apply_certificates(agent, state);
    if (differs(state, desired_state->state, "routing") ||
        differs(state, desired_state->state, "roster"))
        apply_routing(agent, state);
    replace(&desired_state->state, state);
    service->gauge->is_drained = is_drained(json_object_get(state, "roster"), service->name);
    if (agent->enrolment.is_done)
        roster_set_members(agent->roster, json_object_get(state, "roster"));
    if (sites_changed) {
        log_info("serving %zu %s", json_array_size(sites),
                 json_array_size(sites) == 1 ? "site" : "sites");
        tell_router_of_sites(service);
        origins_refresh(agent->origins);
        manifest_set(agent->manifest, desired_state->manifest);
    }
    return true;
}

/* The controller relies on a site's lease only once no restart can undo that the site is strong. */
static void note_state_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    struct desired_state *desired_state = &agent->desired_state;
    int64_t epoch = message_integer(desired_state->state, "terms");
    if (--desired_state->savings == 0 && is_saved && epoch != desired_state->saved_epoch) {
        desired_state->saved_epoch = epoch;
        purges_poll(agent);
    }
}

static bool take_state(struct agent *agent, json_t *state)
{
    struct desired_state *desired_state = &agent->desired_state;
    struct error error;
    if (!apply_state(agent, state, &error)) {
        log_recurring("the controller's state cannot be used: %s", error.message);
        desired_state->refusals[REFUSAL_STATE] = error;
        desired_state->state_is_confirmed = false; /* so that the next poll is not a long one */
        return false;
    }
    desired_state->refusals[REFUSAL_STATE].message[0] = '\0';
    agent->options.service->consistency->is_duplicate = false;
    desired_state->state_is_confirmed = true;
    desired_state->savings++;
    saved_write_then(&agent->saved, STATE_FILE, state, note_state_saved, agent);
    if (desired_state->manifest && !message_text(state, "manifest_version")[0]) {
        saved_write(&agent->saved, MANIFEST_FILE, NULL);
        apply_manifest(agent, NULL);
    }
    call_hurry(&desired_state->fetch);
    return true;
}

static const char *known_version(const struct desired_state *desired_state)
{
    return desired_state->state_is_confirmed ? message_text(desired_state->state, "version") : "";
}

static void begin_poll(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.poll);
    const char *version = known_version(&agent->desired_state);
    char *query = memory_format("&site_format=%d%s%s", FLEET_SITE_FORMAT,
                                version[0] ? "&version=" : "", version);
    json_t *nothing = json_object();
    link_send(&agent->link, call, "/state", query, nothing);
    json_decref(nothing);
    free(query);
}

/* A site that was deleted and made anew must not find the objects of the old one. */
void desired_state_resume(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    json_t *state = desired_state->next_state;
    if (!state || !agent->purges.is_current ||
        agent->options.service->consistency->purge_applied < message_integer(state, "purge_number"))
        return;
    desired_state->next_state = NULL;
    call_after(&desired_state->poll, take_state(agent, state) ? 0 : RETRY_INTERVAL);
    json_decref(state);
    agent_stop_waiting(agent);
}

static void end_poll(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.poll);
    struct error error;
    json_t *state = link_poll_reply(result, "state", &error);
    if (!state)
        note_reply(&agent->desired_state.refusals[REFUSAL_STATE], result, &error);
    if (!state && agent->desired_state.refusals[REFUSAL_STATE].message[0])
        agent->desired_state.state_is_confirmed = false;
    json_t *commands = json_incref(json_object_get(state, "questions"));
    json_object_del(state, "questions");
    const char *known = known_version(&agent->desired_state);
    if (state && (!known[0] || strcmp(message_text(state, "version"), known) != 0))
        replace(&agent->desired_state.next_state, state);
    else
        call_after(call, state ? 0 : RETRY_INTERVAL);
    desired_state_resume(agent);
    commands_answer(agent, commands);
    json_decref(commands);
    json_decref(state);
}

void desired_state_start(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    *desired_state = (struct desired_state){
        .poll = {.begin = begin_poll, .end = end_poll, .limit = GIB, .patience = LONG_PATIENCE},
        .fetch = {.begin = begin_fetch, .end = end_fetch, .limit = GIB, .patience = LONG_PATIENCE},
    };
    struct transfers *transfers = fills_transfers(agent->options.service->fills);
    call_init(&desired_state->poll, transfers);
    call_init(&desired_state->fetch, transfers);

    struct error error;
    json_t *state = saved_read(&agent->saved, STATE_FILE);
    if (state && !apply_state(agent, state, &error))
        log_warning("%s/" STATE_FILE " is ignored: %s", agent->saved.folder, error.message);
    json_decref(state);
    desired_state->saved_epoch = message_integer(desired_state->state, "terms");
    if (!desired_state->state)
        agent_stop_waiting(agent); /* It serves nothing until it has caught up. */
    json_t *manifest = saved_read(&agent->saved, MANIFEST_FILE);
    apply_manifest(agent, manifest);
    json_decref(manifest);
}

/* A poll that began before the link was lost may hang until its timeout. */
void desired_state_poll(struct agent *agent)
{
    replace(&agent->desired_state.next_state, NULL);
    call_stop(&agent->desired_state.poll);
    call_after(&agent->desired_state.poll, 0);
}

void desired_state_suspend(struct agent *agent)
{
    agent->options.service->consistency->is_duplicate = true;
    agent->desired_state.state_is_confirmed = false;
    replace(&agent->desired_state.next_state, NULL);
}

void desired_state_renounce(struct agent *agent)
{
    struct error unused;
    json_t *nothing = json_pack("{ss s[] s[]}", "version", "none", "sites", "roster");
    replace(&agent->desired_state.next_state, NULL);
    apply_state(agent, nothing, &unused);
    json_decref(nothing);
    apply_manifest(agent, NULL);
    saved_write(&agent->saved, STATE_FILE, NULL);
    saved_write(&agent->saved, MANIFEST_FILE, NULL);
}

void desired_state_stop(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    call_free(&desired_state->poll);
    call_free(&desired_state->fetch);
    json_decref(desired_state->state);
    json_decref(desired_state->next_state);
    json_decref(desired_state->manifest);
}
