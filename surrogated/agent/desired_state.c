/*
 * What the controller wants of this surrogate: its sites, their certificates, its peers and the
 * routing. Each change is saved as it comes, and costs only for what it changes.
 */
#include "surrogated/agent/agent_private.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"

#define SAVE_AGAIN_AFTER (30 * SECOND)

/* Reading one takes a millisecond. The others are read when they are needed, or in their turn. */
enum {
    CERTIFICATES_READ_AT_ONCE = 32
};

static void replace(json_t **place, json_t *value)
{
    json_incref(value);
    json_decref(*place);
    *place = value;
}

static json_t *values_of(const struct desired_state *desired_state)
{
    return desired_state->state.sections[STATE_VALUES];
}

void desired_state_note_reply(struct agent *agent, enum refusal part,
                              const struct call_result *result, const struct error *error)
{
    struct error *refusal = &agent->desired_state.refusals[part];
    if (!error)
        refusal->message[0] = '\0';
    else if (result->status == 200 || result->status == 500)
        *refusal = *error;
}

/* ---- Putting it in force ---- */

static void review_certificates(struct agent *agent, size_t most_to_read)
{
    struct certificates *certificates = agent->options.service->certificates;
    struct error *refusal = &agent->desired_state.refusals[REFUSAL_CERTIFICATE];
    certificates_read_some(certificates, most_to_read);
    if (certificates_check(certificates, refusal))
        refusal->message[0] = '\0';
}

static void apply_certificates(struct agent *agent, json_t *changes)
{
    const char *site;
    json_t *list;
    json_object_foreach (changes, site, list)
        certificates_replace(agent->options.service->certificates, site, list);
    review_certificates(agent, MIN(json_object_size(changes), CERTIFICATES_READ_AT_ONCE));
}

static void apply_roster(struct agent *agent, bool has_new_table)
{
    struct desired_state *desired_state = &agent->desired_state;
    const struct service *service = agent->options.service;
    const json_t *own = json_object_get(desired_state->state.sections[STATE_ROSTER], service->name);
    service->gauge->is_drained = json_is_true(json_object_get(own, "draining"));
    json_t *roster = fleet_state_list(&desired_state->state, STATE_ROSTER);
    const json_t *routing = json_object_get(values_of(desired_state), "routing");
    struct error *refusal = &desired_state->refusals[REFUSAL_ROUTING];
    if (has_new_table && router_set_table(service->router, routing, roster, refusal))
        refusal->message[0] = '\0';
    else if (has_new_table)
        log_warning("the routing table is refused, so the old one stays: %s", refusal->message);
    desired_state->has_members = agent->enrolment.is_done;
    if (desired_state->has_members)
        roster_set_members(agent->roster, roster);
    json_decref(roster);
}

static void follow_sites(struct agent *agent, json_t *changes)
{
    const struct service *service = agent->options.service;
    size_t count = json_object_size(agent->desired_state.state.sections[STATE_SITES]);
    log_info("serving %zu %s", count, count == 1 ? "site" : "sites");
    struct site_view *view = sites_view(service->sites);
    router_set_https_only(service->router, site_view_is_https_only(view));
    site_view_release(view);
    origins_refresh(agent->origins);
    manifest_follow_sites(agent->manifest, changes);
}

/* Takes the update into the state and puts it in force, or does neither. */
static bool apply_update(struct agent *agent, const struct state_update *update,
                         struct error *error)
{
    struct desired_state *desired_state = &agent->desired_state;
    json_t *const *changes = update->changes;
    bool is_first = !desired_state->state.version[0];
    bool has_sites = is_first || json_object_size(changes[STATE_SITES]);
    if (has_sites && !sites_change(agent->options.service->sites, changes[STATE_SITES], error))
        return false;
    fleet_state_apply(&desired_state->state, update);
    apply_certificates(agent, changes[STATE_CERTIFICATES]);
    bool has_new_table = is_first || json_object_size(changes[STATE_ROSTER]) ||
                         json_object_get(changes[STATE_VALUES], "routing");
    if (has_new_table || !desired_state->has_members)
        apply_roster(agent, has_new_table);
    if (has_sites)
        follow_sites(agent, changes[STATE_SITES]);
    return true;
}

/* For a state that is not the controller's reply. Takes it over. */
static bool apply_whole(struct agent *agent, json_t *whole, struct error *error)
{
    struct state_update update;
    bool is_applied = fleet_state_prepare(&agent->desired_state.state, whole, &update, error) &&
                      apply_update(agent, &update, error);
    state_update_free(&update);
    json_decref(whole);
    return is_applied;
}

/* ---- Saving and polling ---- */

/* The controller relies on a site's lease only once no restart can undo that the site is strong. */
static void note_state_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    struct desired_state *desired_state = &agent->desired_state;
    int64_t epoch = message_integer(values_of(desired_state), "terms");
    desired_state->next_save = clock_steady() + SAVE_AGAIN_AFTER;
    if (is_saved && epoch != desired_state->saved_epoch) {
        desired_state->saved_epoch = epoch;
        purges_poll(agent);
    }
}

static void review(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    struct desired_state *desired_state = &agent->desired_state;
    review_certificates(agent, 1);
    if (desired_state->file.has_failed && !desired_state->file.writings &&
        clock_steady() >= desired_state->next_save)
        state_file_save(&desired_state->file, &desired_state->state, NULL);
}

static void confirm_state(struct agent *agent, const struct state_update *update)
{
    struct desired_state *desired_state = &agent->desired_state;
    desired_state->refusals[REFUSAL_STATE].message[0] = '\0';
    agent->options.service->consistency->is_duplicate = false;
    desired_state->state_is_confirmed = true;
    desired_state->wants_whole = false;
    state_file_save(&desired_state->file, &desired_state->state, update);
    manifest_watch_note_state(agent);
}

/* Returns how long to wait before the next poll, which after a failure is not a long one. */
static int64_t take_reply(struct agent *agent, json_t *reply)
{
    struct desired_state *desired_state = &agent->desired_state;
    struct state_update update;
    struct error error;
    desired_state->state_is_confirmed = false;
    bool is_valid = fleet_state_prepare(&desired_state->state, reply, &update, &error);
    if (!is_valid && fleet_state_reply_has_changes(reply) && !desired_state->wants_whole) {
        log_recurring("asks the controller for its whole state, since %s", error.message);
        desired_state->wants_whole = true;
        return 0;
    }
    if (is_valid && apply_update(agent, &update, &error)) {
        confirm_state(agent, &update);
    } else {
        log_recurring("the controller's state cannot be used: %s", error.message);
        desired_state->refusals[REFUSAL_STATE] = error;
    }
    state_update_free(&update);
    return desired_state->state_is_confirmed ? 0 : DESIRED_RETRY_INTERVAL;
}

static const char *known_version(const struct desired_state *desired_state)
{
    return desired_state->state_is_confirmed ? desired_state->state.version : "";
}

static void begin_poll(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.poll);
    const struct desired_state *desired_state = &agent->desired_state;
    struct buffer query = {0};
    buffer_format(&query, "&site_format=%d", FLEET_SITE_FORMAT);
    if (known_version(desired_state)[0])
        buffer_format(&query, "&version=%s", known_version(desired_state));
    if (fleet_state_is_verified(&desired_state->state) && !desired_state->wants_whole)
        buffer_format(&query, "&since=%s", desired_state->state.version);
    json_t *nothing = json_object();
    link_send(&agent->link, call, "/state", query.data, nothing);
    json_decref(nothing);
    buffer_free(&query);
}

/* A site that was deleted and made anew must not find the objects of the old one. */
void desired_state_resume(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    json_t *reply = desired_state->next_reply;
    if (!reply || !agent->purges.is_current ||
        agent->options.service->consistency->purge_applied < message_integer(reply, "purge_number"))
        return;
    desired_state->next_reply = NULL;
    call_after(&desired_state->poll, take_reply(agent, reply));
    json_decref(reply);
    if (!desired_state->wants_whole)
        agent_stop_waiting(agent);
}

static void end_poll(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, desired_state.poll);
    struct error error;
    json_t *state = link_poll_reply(result, "state", &error);
    if (!state)
        desired_state_note_reply(agent, REFUSAL_STATE, result, &error);
    if (!state && agent->desired_state.refusals[REFUSAL_STATE].message[0])
        agent->desired_state.state_is_confirmed = false;
    json_t *commands = json_incref(json_object_get(state, "questions"));
    json_object_del(state, "questions");
    const char *known = known_version(&agent->desired_state);
    if (state && (!known[0] || strcmp(message_text(state, "version"), known) != 0))
        replace(&agent->desired_state.next_reply, state);
    else
        call_after(call, state ? 0 : DESIRED_RETRY_INTERVAL);
    desired_state_resume(agent);
    commands_answer(agent, commands);
    json_decref(commands);
    json_decref(state);
}

static void load_state(struct agent *agent)
{
    struct state_file *file = &agent->desired_state.file;
    struct fleet_state saved;
    fleet_state_init(&saved);
    state_file_load(file, &saved);
    struct error error;
    if (saved.version[0] && !apply_whole(agent, fleet_state_whole(&saved), &error)) {
        log_warning("%s/" STATE_FILE " is ignored: %s", agent->saved.folder, error.message);
        file->whole_size = file->journal_size = 0;
    }
    fleet_state_free(&saved);
}

void desired_state_start(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    *desired_state = (struct desired_state){
        .poll = {.begin = begin_poll, .end = end_poll, .limit = GIB, .patience = DESIRED_PATIENCE},
        .timer = loop_every(SECOND, review, agent),
        .file = {.saved = &agent->saved, .sequel = note_state_saved, .context = agent},
    };
    call_init(&desired_state->poll, fills_transfers(agent->options.service->fills));

    fleet_state_init(&desired_state->state);
    load_state(agent);
    desired_state->saved_epoch = message_integer(values_of(desired_state), "terms");
    if (!desired_state->state.version[0])
        agent_stop_waiting(agent); /* It serves nothing until it has caught up. */
    manifest_watch_start(agent);
}

/* A poll that began before the link was lost may hang until its timeout. */
void desired_state_poll(struct agent *agent)
{
    replace(&agent->desired_state.next_reply, NULL);
    call_stop(&agent->desired_state.poll);
    call_after(&agent->desired_state.poll, 0);
}

void desired_state_suspend(struct agent *agent)
{
    agent->options.service->consistency->is_duplicate = true;
    agent->desired_state.state_is_confirmed = false;
    replace(&agent->desired_state.next_reply, NULL);
}

void desired_state_renounce(struct agent *agent)
{
    struct error unused;
    json_t *nothing = json_pack("{ss s[] s[]}", "version", "none", "sites", "roster");
    replace(&agent->desired_state.next_reply, NULL);
    apply_whole(agent, nothing, &unused);
    state_file_remove(&agent->desired_state.file);
    manifest_watch_note_state(agent);
}

void desired_state_stop(struct agent *agent)
{
    struct desired_state *desired_state = &agent->desired_state;
    call_free(&desired_state->poll);
    manifest_watch_stop(agent);
    event_free(desired_state->timer);
    state_file_close(&desired_state->file, &desired_state->state);
    fleet_state_free(&desired_state->state);
    json_decref(desired_state->next_reply);
}
