/*
 * What the controller wants of this surrogate: its sites, its peers and its manifest, and answers
 * to questions. Each is saved as it comes, and is in force until another does.
 */
#include "surrogated/agent/agent_private.h"

#include <stdlib.h>

#include "common/log.h"

#define STATE_FILE "fleet.json"
#define MANIFEST_FILE "manifest.json"
#define RETRY_INTERVAL SECOND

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

/* ---- The manifest ---- */

static void apply_manifest(struct agent *agent, json_t *manifest)
{
    replace(&agent->desires.manifest, manifest);
    roster_set_replicas(agent->roster, json_object_get(manifest, "replicas"));
    manifest_set(agent->manifest, manifest);
}

static bool manifest_is_behind(const struct desires *desires)
{
    const char *wanted = message_text(desires->state, "manifest_version");
    return wanted[0] && (!desires->manifest_is_confirmed ||
                         strcmp(wanted, message_text(desires->manifest, "version")) != 0);
}

static void begin_fetch(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desires.fetch);
    if (manifest_is_behind(&agent->desires))
        link_send(&agent->link, call, "/manifest", "", NULL);
}

static void end_fetch(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desires.fetch);
    struct desires *desires = &agent->desires;
    struct error error;
    json_t *manifest = link_reply(result, &error);
    if (!manifest && !result->failure)
        log_recurring("cannot get the manifest from the controller: %s", error.message);
    if (manifest && !json_equal(manifest, desires->manifest)) {
        saved_write(&agent->saved, MANIFEST_FILE, manifest); /* before any of it is secured */
        apply_manifest(agent, manifest);
    }
    desires->manifest_is_confirmed = desires->manifest_is_confirmed || manifest;
    json_decref(manifest);
    call_after(call, RETRY_INTERVAL);
}

/* ---- Questions ---- */

static void begin_answer(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desires.answer);
    if (json_array_size(agent->desires.answers) == 0)
        return;
    json_t *message = json_pack("{sO}", "answers", agent->desires.answers);
    link_send(&agent->link, call, "/answers", "", message);
    json_decref(message);
    json_array_clear(agent->desires.answers);
}

/* An answer that was lost is not sent again: whoever asked has stopped waiting. */
static void end_answer(struct call *call, const struct call_result *result)
{
    (void)result;
    call_after(call, 0);
}

static const char *find_partition(const struct service *service, const json_t *question)
{
    struct site_view *view = sites_view(service->sites);
    const struct served_site *served =
        view ? site_view_by_name(view, span_of(message_text(question, "site"))) : NULL;
    struct cache_holding holding = {0};
    if (served) {
        struct key key = {0};
        key_make_pushed(&key, &served->site, span_of(message_text(question, "path")));
        holding = cache_inspect(service->cache, key.hash);
        key_free(&key);
    }
    site_view_release(view);
    return holding.is_static && holding.is_complete ? "static" : holding.held ? "dynamic" : NULL;
}

static void answer_questions(struct agent *agent, const json_t *questions)
{
    for (size_t i = 0; i < json_array_size(questions); i++) {
        const json_t *question = json_array_get(questions, i);
        json_array_append_new(agent->desires.answers,
                              json_pack("{sO? ss?}", "id", json_object_get(question, "id"),
                                        "partition",
                                        find_partition(agent->options.service, question)));
    }
    call_after(&agent->desires.answer, 0);
}

/* ---- The state ---- */

static bool apply_state(struct agent *agent, json_t *state, struct error *error)
{
    struct desires *desires = &agent->desires;
    const struct service *service = agent->options.service;
    const json_t *sites = json_object_get(state, "sites");
    const char *secret = message_text(state, "peer_secret");
    if (!is_version(message_text(state, "version")) || !json_is_array(sites) ||
        strlen(secret) > PEER_MAX_SECRET || !field_is_token(span_of(secret)))
        return FAIL(error, "it lacks a valid version, peer_secret or list of sites");
    bool sites_changed = !json_equal(sites, json_object_get(desires->state, "sites"));
    if (sites_changed && !sites_replace(service->sites, sites, error))
        return false;
    replace(&desires->state, state);
    content_map_set_secret(service->map, secret);
    roster_set_members(agent->roster, json_object_get(state, "roster"));
    if (sites_changed) {
        log_info("serving %zu %s", json_array_size(sites),
                 json_array_size(sites) == 1 ? "site" : "sites");
        origins_refresh(agent->origins);
        manifest_set(agent->manifest, desires->manifest);
    }
    return true;
}

static bool take_state(struct agent *agent, json_t *state)
{
    struct desires *desires = &agent->desires;
    struct error error;
    if (!apply_state(agent, state, &error)) {
        log_recurring("the controller's state cannot be used: %s", error.message);
        return false;
    }
    desires->state_is_confirmed = true;
    saved_write(&agent->saved, STATE_FILE, state);
    if (desires->manifest && !message_text(state, "manifest_version")[0]) {
        saved_write(&agent->saved, MANIFEST_FILE, NULL);
        apply_manifest(agent, NULL);
    }
    call_hurry(&desires->fetch);
    return true;
}

static const char *known_version(const struct desires *desires)
{
    return desires->state_is_confirmed ? message_text(desires->state, "version") : "";
}

static void begin_poll(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desires.poll);
    const char *version = known_version(&agent->desires);
    char *query = memory_format("%s%s", version[0] ? "&version=" : "", version);
    link_send(&agent->link, call, "/state", query, NULL);
    free(query);
}

static void end_poll(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desires.poll);
    struct error error;
    json_t *state = link_reply(result, &error);
    json_t *questions = json_incref(json_object_get(state, "questions"));
    json_object_del(state, "questions");
    const char *known = known_version(&agent->desires);
    bool is_well = state && ((known[0] && strcmp(message_text(state, "version"), known) == 0) ||
                             take_state(agent, state));
    answer_questions(agent, questions);
    json_decref(questions);
    json_decref(state);
    call_after(call, is_well ? 0 : RETRY_INTERVAL); /* The reports log what is wrong. */
}

void desires_start(struct agent *agent)
{
    struct desires *desires = &agent->desires;
    *desires = (struct desires){
        .poll = {.begin = begin_poll, .end = end_poll, .limit = 64 * MIB},
        .fetch = {.begin = begin_fetch, .end = end_fetch, .limit = GIB},
        .answer = {.begin = begin_answer, .end = end_answer, .limit = MIB},
        .answers = json_array(),
    };
    struct transfers *transfers = fills_transfers(agent->options.service->fills);
    call_init(&desires->poll, transfers);
    call_init(&desires->fetch, transfers);
    call_init(&desires->answer, transfers);

    struct error error;
    json_t *state = saved_read(&agent->saved, STATE_FILE);
    if (state && !apply_state(agent, state, &error))
        log_warning("%s/" STATE_FILE " is ignored: %s", agent->saved.folder, error.message);
    json_decref(state);
    json_t *manifest = saved_read(&agent->saved, MANIFEST_FILE);
    apply_manifest(agent, manifest);
    json_decref(manifest);
}

/* A poll that began before the link was lost may hang until its timeout. */
void desires_poll(struct agent *agent)
{
    call_stop(&agent->desires.poll);
    call_after(&agent->desires.poll, 0);
}

void desires_stop(struct agent *agent)
{
    struct desires *desires = &agent->desires;
    call_free(&desires->poll);
    call_free(&desires->fetch);
    call_free(&desires->answer);
    json_decref(desires->state);
    json_decref(desires->manifest);
    json_decref(desires->answers);
}
