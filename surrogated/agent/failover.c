/*
 * Finds the active one among several controllers. While a report fails or is overdue, all of them
 * are asked at once, so one that is frozen delays nothing.
 */
#include "surrogated/agent/agent_private.h"

#define OVERDUE SECOND
#define PROBE_INTERVAL (250 * MILLISECOND)
#define PROBE_PATIENCE (3 * SECOND)

static void begin_probe(struct call *call)
{
    const struct controller_probe *probe = CONTAINER_OF(call, struct controller_probe, call);
    link_probe(&probe->agent->link, call, probe->index);
}

/*
 * Only the active controller gives an epoch, and the call fails for an older one. Two addresses may
 * lead to the same one, and going back and forth between them would let no slow report end.
 */
static void end_probe(struct call *call, const struct call_result *result)
{
    struct controller_probe *probe = CONTAINER_OF(call, struct controller_probe, call);
    struct agent *agent = probe->agent;
    call_after(call, PROBE_INTERVAL);
    probe->epoch = result->failure ? 0 : result->epoch;
    if (probe->epoch <= agent->failover.probes[agent->controllers.current].epoch)
        return;
    agent->controllers.current = probe->index;
    reports_repeat(agent);
}

static void search(struct agent *agent, int64_t delay)
{
    struct failover *failover = &agent->failover;
    if (failover->is_searching || !agent->enrolment.is_done)
        return;
    failover->is_searching = true;
    for (size_t i = 0; i < failover->count; i++) {
        failover->probes[i].epoch = 0;
        call_after(&failover->probes[i].call, delay);
    }
}

void failover_watch_report(struct agent *agent)
{
    search(agent, OVERDUE);
}

static void rest(struct agent *agent)
{
    struct failover *failover = &agent->failover;
    failover->is_searching = false;
    failover->failures = 0;
    for (size_t i = 0; i < failover->count; i++)
        call_stop(&failover->probes[i].call);
}

/* Taking the next in turn also serves a surrogate that cannot tell yet whom to trust. */
bool failover_note_result(struct agent *agent, const struct call_result *result)
{
    struct controllers *controllers = &agent->controllers;
    if (!result->failure && result->status <= 500) {
        rest(agent);
        return false;
    }
    controllers->current = (controllers->current + 1) % controllers->list.count;
    search(agent, 0);
    return ++agent->failover.failures < controllers->list.count;
}

void failover_start(struct agent *agent)
{
    struct failover *failover = &agent->failover;
    size_t count = agent->controllers.list.count;
    failover->count = count > 1 ? count : 0;
    for (size_t i = 0; i < failover->count; i++) {
        failover->probes[i] = (struct controller_probe){
            .call = {.begin = begin_probe,
                     .end = end_probe,
                     .limit = MIB,
                     .patience = PROBE_PATIENCE},
            .agent = agent,
            .index = i,
        };
        call_init(&failover->probes[i].call, fills_transfers(agent->options.service->fills));
    }
}

void failover_stop(struct agent *agent)
{
    for (size_t i = 0; i < agent->failover.count; i++)
        call_free(&agent->failover.probes[i].call);
}
