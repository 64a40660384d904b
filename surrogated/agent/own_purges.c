/*
 * Applies the purges that clients send to this surrogate, and saves them beside the fleet's. Those
 * that arrive during one write share the next.
 */
#include "surrogated/agent/agent_private.h"

static json_t *list_of(const json_t *item, const char *field)
{
    json_t *text = json_object_get(item, field);
    return text ? json_pack("[O]", text) : json_array();
}

void own_purges_apply(struct agent *agent, const json_t *items)
{
    for (size_t i = 0; i < json_array_size(items); i++) {
        const json_t *item = json_array_get(items, i);
        json_t *purge = json_pack("{ss ss so so sO*}", "site", message_text(item, "site"), "force",
                                  json_is_true(json_object_get(item, "soft")) ? "soft" : "hard",
                                  "paths", list_of(item, "path"), "prefixes",
                                  list_of(item, "prefix"), "tags", json_object_get(item, "tags"));
        if (agent->outbox.unsent)
            purging_begin_unshared(agent->options.service->cache);
        purges_apply(agent, purge);
        json_decref(purge);
    }
}

static void apply_posted(struct agent *agent)
{
    json_t *items = json_array();
    agent->own_purges.last_applied =
        purge_relay_take_unapplied(agent->options.service->purge_relay, items);
    own_purges_apply(agent, items);
    json_decref(items);
}

static void note_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    agent->own_purges.is_saving = false;
    purge_relay_settle_here(agent->options.service->purge_relay, agent->own_purges.last_saved,
                            is_saved ? RELAY_SAVED : RELAY_LOST);
    if (agent->own_purges.last_applied > agent->own_purges.last_saved)
        task_post(&agent->own_purges.wake);
}

static void wake(struct task *task)
{
    struct agent *agent = CONTAINER_OF(task, struct agent, own_purges.wake);
    struct own_purges *own = &agent->own_purges;
    apply_posted(agent);
    if (agent->outbox.unsent)
        call_hurry(&agent->outbox.call);
    if (own->is_saving || own->last_saved == own->last_applied)
        return;
    own->is_saving = true;
    own->last_saved = own->last_applied;
    purges_save(agent, note_saved);
}

void own_purges_start(struct agent *agent)
{
    task_init(&agent->own_purges.wake, wake);
    purge_relay_listen(agent->options.service->purge_relay, &agent->own_purges.wake);
}

void own_purges_stop(struct agent *agent)
{
    purge_relay_listen(agent->options.service->purge_relay, NULL);
    task_cancel(&agent->own_purges.wake);
    apply_posted(agent);
    if (agent->own_purges.last_applied > agent->own_purges.last_saved)
        purges_save(agent, NULL);
}
