#include "surrogated/agent/lone_agent.h"

#include <stdlib.h>

#include "surrogated/agent/agent_private.h"

/* The file is there before the first purge, or a kill during that would look like its loss. */
static void enter(void *argument)
{
    struct agent *agent = argument;
    agent->sweeper = sweeper_create(agent->options.service->cache, purges_forget_swept, agent);
    purges_start(agent);
    purges_save(agent, NULL);
    own_purges_start(agent);
    fills_enter(agent->options.service->fills);
    agent->health_checks = health_checks_create(agent->options.service);
    if (cache_goes_by_cost(agent->options.service->cache)) {
        agent->origins = origins_create(agent->options.service, 0);
        cost_watch_start(agent);
    }
}

struct agent *lone_agent_start(const struct service *service, size_t loop_index, const char *folder,
                               double origin_weight)
{
    struct agent *agent = memory_zeroed(1, sizeof *agent);
    agent->options = (struct agent_options){
        .service = service, .folder = folder, .origin_weight = origin_weight};
    agent->saved = agent->saved_at_once =
        (struct saved){.folder = folder, .chores = pool_start("purges", 1)};
    agent->loop = loop_start("agent", loop_index);
    loop_call(agent->loop, enter, agent);
    return agent;
}

static void leave(void *argument)
{
    struct agent *agent = argument;
    agent->saved_at_once.is_closed = true;
    if (agent->origins) {
        cost_watch_stop(agent);
        origins_free(agent->origins);
    }
    health_checks_free(agent->health_checks);
    fills_leave(agent->options.service->fills);
    own_purges_stop(agent);
    purges_stop(agent);
    sweeper_stop(agent->sweeper);
}

void lone_agent_stop(struct agent *agent)
{
    loop_call(agent->loop, leave, agent);
    loop_stop(agent->loop);
    pool_stop(agent->saved_at_once.chores);
    sweeper_free(agent->sweeper);
    free(agent);
}
