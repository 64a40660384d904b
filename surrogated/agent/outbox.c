/*
 * Hands the controller each purge that this surrogate has taken. Those that it cannot be given now
 * wait on the disk, and meanwhile their objects are not taken from peers, who still have old ones.
 */
#include "surrogated/agent/agent_private.h"

#define OUTBOX_FILE "outbox.json"
#define RETRY_INTERVAL SECOND

static void note_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    agent->outbox.is_saving = false;
    purge_relay_settle(agent->options.service->purge_relay, agent->outbox.last_taken,
                       is_saved ? RELAY_SAVED : RELAY_LOST);
    call_after(&agent->outbox.call, RETRY_INTERVAL);
}

static void keep_for_later(struct agent *agent)
{
    struct outbox *outbox = &agent->outbox;
    outbox->last_taken = purge_relay_take(agent->options.service->purge_relay, outbox->unsent);
    if (outbox->saved_count == json_array_size(outbox->unsent)) {
        call_after(&outbox->call, RETRY_INTERVAL);
        return;
    }
    outbox->saved_count = json_array_size(outbox->unsent);
    outbox->is_saving = true;
    saved_write_then(&agent->saved_at_once, OUTBOX_FILE, outbox->unsent, note_saved, agent);
}

static void begin(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, outbox.call);
    const struct service *service = agent->options.service;
    struct outbox *outbox = &agent->outbox;
    if (outbox->is_saving)
        return;
    outbox->last_taken = purge_relay_take(service->purge_relay, outbox->unsent);
    if (json_array_size(outbox->unsent) == 0) {
        if (service->consistency->purge_applied >= outbox->last_number)
            purging_end_unshared(service->cache);
        else
            call_after(call, RETRY_INTERVAL);
    } else if (!agent->enrolment.is_done) {
        keep_for_later(agent);
    } else {
        json_t *message = json_pack("{sO}", "purges", outbox->unsent);
        link_send(&agent->link, call, "/purge", "", message);
        json_decref(message);
    }
}

static void end(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, outbox.call);
    struct outbox *outbox = &agent->outbox;
    struct error unused; /* The reports log what is wrong. */
    json_t *reply = link_reply(result, &unused);
    if (!reply) {
        keep_for_later(agent);
        return;
    }
    outbox->last_number = message_integer(reply, "number");
    json_decref(reply);
    json_array_clear(outbox->unsent);
    if (outbox->saved_count)
        saved_write(&agent->saved_at_once, OUTBOX_FILE, NULL);
    outbox->saved_count = 0;
    purge_relay_settle(agent->options.service->purge_relay, outbox->last_taken, RELAY_LOGGED);
    call_after(call, 0);
}

void outbox_start(struct agent *agent)
{
    struct outbox *outbox = &agent->outbox;
    *outbox = (struct outbox){
        .call = {.begin = begin, .end = end, .limit = MIB, .patience = 3 * SECOND},
        .unsent = json_array(),
    };
    json_t *saved = saved_read(&agent->saved, OUTBOX_FILE);
    json_array_extend(outbox->unsent, saved);
    json_decref(saved);
    outbox->saved_count = json_array_size(outbox->unsent);
    own_purges_apply(agent, outbox->unsent); /* for the peers' sake: their bans may have gone */
    call_init(&outbox->call, fills_transfers(agent->options.service->fills));
    call_after(&outbox->call, 0);
    own_purges_start(agent);
}

void outbox_stop(struct agent *agent)
{
    struct outbox *outbox = &agent->outbox;
    own_purges_stop(agent);
    call_stop(&outbox->call);
    keep_for_later(agent);
    call_free(&outbox->call);
    json_decref(outbox->unsent);
}
