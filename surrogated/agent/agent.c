#include "surrogated/agent/agent_private.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

enum {
    LAST_REPORT_SECONDS = 2
};

static void enter(void *argument)
{
    struct agent *agent = argument;
    const struct service *service = agent->options.service;
    fills_enter(service->fills);
    agent->roster = roster_create(service, agent->options.allow_plaintext);
    agent->origins = origins_create(service);
    agent->manifest = manifest_create(&(struct manifest_options){
        .service = service,
        .chores = agent->saved.chores,
        .rate = agent->options.push_rate,
        .settled = reports_hurry,
        .context = agent,
    });
    reports_start(agent);
    desires_start(agent);
}

struct agent *agent_start(const struct agent_options *options)
{
    struct agent *agent = memory_zeroed(1, sizeof *agent);
    agent->options = *options;
    agent->link = (struct link){options->controller, options->token, options->service->name};
    agent->saved = (struct saved){options->folder, pool_start("chores", 1)};
    sem_init(&agent->last_report_ended, 0, 0);
    agent->loop = loop_start("agent", options->loop_index);
    loop_call(agent->loop, enter, agent);
    return agent;
}

void agent_tune(struct agent *agent, const struct tuning *tuning)
{
    tuning_apply(agent->loop, agent->options.service->tunings, tuning);
}

static void announce_draining(void *agent)
{
    reports_announce(agent, "draining");
}

void agent_drain(struct agent *agent)
{
    loop_call(agent->loop, announce_draining, agent);
}

static void announce_down(void *agent)
{
    reports_announce(agent, "down");
}

static void leave(void *argument)
{
    struct agent *agent = argument;
    desires_stop(agent);
    manifest_stop(agent->manifest);
    origins_free(agent->origins);
    roster_free(agent->roster);
    reports_stop(agent);
    fills_leave(agent->options.service->fills);
}

void agent_stop(struct agent *agent)
{
    loop_call(agent->loop, announce_down, agent);
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += LAST_REPORT_SECONDS;
    while (sem_timedwait(&agent->last_report_ended, &deadline) != 0 && errno == EINTR)
        continue;
    loop_call(agent->loop, leave, agent);
    loop_stop(agent->loop);
    pool_stop(agent->saved.chores);
    manifest_free(agent->manifest);
    sem_destroy(&agent->last_report_ended);
    free(agent);
}
