/* This surrogate's own health and load, for its router and, through pings, for the others'. */
#include "surrogated/agent/agent_private.h"

static void take_reading(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    const struct service *service = agent->options.service;
    struct gauge *gauge = service->gauge;
    gauge->shed = load_meter_add(&agent->health.meter, gauge_load(gauge), clock_steady());
    router_set_health(service->router, service->name, true, gauge->shed);
}

void health_start(struct agent *agent)
{
    agent->health.timer = loop_every(SECOND, take_reading, agent);
}

void health_stop(struct agent *agent)
{
    if (agent->health.timer)
        event_free(agent->health.timer);
    agent->health.timer = NULL;
    router_set_health(agent->options.service->router, agent->options.service->name, false, 0);
}
