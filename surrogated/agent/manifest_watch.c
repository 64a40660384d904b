/* Fetches and saves the manifest that the state names, as a patch to the last one where it can. */
#include "surrogated/agent/agent_private.h"

#include "common/base/log.h"
#include "common/protocol/patch.h"

#define MANIFEST_FILE "manifest.json"
#define PROVISIONAL_FOR MINUTE

/* Takes over the manifest, which may be NULL. */
static void apply(struct agent *agent, json_t *manifest)
{
    struct manifest_watch *watch = &agent->manifest_watch;
    json_decref(watch->manifest);
    watch->manifest = manifest;
    free(watch->text);
    watch->text = json_dumps(manifest, JSON_COMPACT);
    roster_set_replicas(agent->roster, manifest);
    manifest_set(agent->manifest, manifest);
}

static const char *wanted_version(const struct agent *agent)
{
    return message_text(agent->desired_state.state.sections[STATE_VALUES], "manifest_version");
}

/* A provisional one was made before the controller knew which peers are near. */
static bool is_behind(const struct agent *agent)
{
    const struct manifest_watch *watch = &agent->manifest_watch;
    return wanted_version(agent)[0] &&
           (clock_steady() >= watch->confirmed_until ||
            strcmp(wanted_version(agent), message_text(watch->manifest, "version")) != 0);
}

static void begin_fetch(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, manifest_watch.fetch);
    const struct manifest_watch *watch = &agent->manifest_watch;
    if (!is_behind(agent)) {
        desired_state_note_reply(agent, REFUSAL_MANIFEST, NULL, NULL);
        if (watch->confirmed_until != INT64_MAX && wanted_version(agent)[0])
            call_after(call, watch->confirmed_until - clock_steady());
        return;
    }
    const char *base = watch->text && !watch->wants_whole ? watch->text : "";
    char *query = memory_format("&since=%s", patch_digest(span_of(base)).text);
    link_send(&agent->link, call, "/manifest", query, NULL);
    free(query);
}

/* Takes over the reply. The result is read as if it had come in the reply's place. */
static json_t *expand(struct manifest_watch *watch, json_t *reply, struct error *error)
{
    struct buffer text = {0};
    bool is_right =
        patch_apply(json_object_get(reply, "patch"), span_of(watch->text ? watch->text : ""),
                    watch->fetch.limit, &text) &&
        strcmp(patch_digest(buffer_span(&text)).text, message_text(reply, "digest")) == 0;
    json_decref(reply);
    watch->wants_whole = !is_right;
    struct call_result result = {
        .failure = is_right ? NULL : "its patch does not lead to its digest",
        .status = 200,
        .body = buffer_span(&text),
        .limit = watch->fetch.limit,
    };
    json_t *manifest = link_reply(&result, error);
    buffer_free(&text);
    return manifest;
}

static void take(struct agent *agent, json_t *manifest)
{
    struct manifest_watch *watch = &agent->manifest_watch;
    bool is_provisional = json_is_true(json_object_get(manifest, "provisional"));
    watch->confirmed_until = is_provisional ? clock_steady() + PROVISIONAL_FOR : INT64_MAX;
    watch->wants_whole = false;
    if (json_equal(manifest, watch->manifest))
        return;
    saved_write(&agent->saved, MANIFEST_FILE, manifest); /* before any of it is secured */
    apply(agent, json_incref(manifest));
}

static void end_fetch(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, manifest_watch.fetch);
    struct error error;
    json_t *manifest = link_reply(result, &error);
    if (json_object_get(manifest, "patch"))
        manifest = expand(&agent->manifest_watch, manifest, &error);
    desired_state_note_reply(agent, REFUSAL_MANIFEST, result, manifest ? NULL : &error);
    if (manifest)
        take(agent, manifest);
    else if (!result->failure)
        log_recurring("cannot get the manifest from the controller: %s", error.message);
    json_decref(manifest);
    call_after(call, DESIRED_RETRY_INTERVAL);
}

void manifest_watch_note_state(struct agent *agent)
{
    if (agent->manifest_watch.manifest && !wanted_version(agent)[0]) {
        saved_write(&agent->saved, MANIFEST_FILE, NULL);
        apply(agent, NULL);
    }
    call_hurry(&agent->manifest_watch.fetch);
}

void manifest_watch_start(struct agent *agent)
{
    struct manifest_watch *watch = &agent->manifest_watch;
    watch->fetch = (struct call){
        .begin = begin_fetch, .end = end_fetch, .limit = GIB, .patience = DESIRED_PATIENCE};
    call_init(&watch->fetch, fills_transfers(agent->options.service->fills));
    apply(agent, saved_read(&agent->saved, MANIFEST_FILE));
}

void manifest_watch_stop(struct agent *agent)
{
    call_free(&agent->manifest_watch.fetch);
    json_decref(agent->manifest_watch.manifest);
    free(agent->manifest_watch.text);
}
