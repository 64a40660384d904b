#include "surrogated/agent/agent_private.h"

#include <poll.h>
#include <stdlib.h>

enum {
    FIRST_CONTACT_SECONDS = 3,
    LAST_REPORT_SECONDS = 2,
    PAUSE_MS = 2
};

/* What the others learn of this surrogate: its load, through pings, and which objects have expired.
 */
static void review_self(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    const struct service *service = agent->options.service;
    struct gauge *gauge = service->gauge;
    gauge->shed = load_meter_add(&agent->health.meter, gauge_load(gauge), clock_steady());
    router_set_health(service->router, service->name, true, gauge->shed);
    cache_unlist_expired(service->cache);
}

static void health_start(struct agent *agent)
{
    agent->health.timer = loop_every(SECOND, review_self, agent);
}

/* From then on it routes no client to itself. It may be called twice. */
static void health_stop(struct agent *agent)
{
    if (agent->health.timer)
        event_free(agent->health.timer);
    agent->health.timer = NULL;
    router_set_health(agent->options.service->router, agent->options.service->name, false, 0);
}

/* sem_timedwait goes by the system's clock, and would wait a year if that went back by one. */
static bool await(sem_t *semaphore, int seconds)
{
    int64_t deadline = clock_steady() + seconds * SECOND;
    while (sem_trywait(semaphore) != 0) {
        if (clock_steady() >= deadline)
            return false;
        poll(NULL, 0, PAUSE_MS);
    }
    return true;
}

void agent_stop_waiting(struct agent *agent)
{
    if (!agent->had_first_contact)
        sem_post(&agent->first_contact);
    agent->had_first_contact = true;
}

/* A long log comes in pages, and each earns more time. */
static void await_first_contact(struct agent *agent)
{
    const struct consistency *consistency = agent->options.service->consistency;
    int64_t applied;
    do
        applied = consistency->purge_applied;
    while (!await(&agent->first_contact, FIRST_CONTACT_SECONDS) &&
           consistency->purge_applied != applied);
}

static void enter(void *argument)
{
    struct agent *agent = argument;
    const struct service *service = agent->options.service;
    fills_enter(service->fills);
    agent->roster = roster_create(service);
    agent->origins = origins_create(service, agent->options.probe_interval);
    agent->health_checks = health_checks_create(service);
    agent->manifest = manifest_create(&(struct manifest_options){
        .service = service,
        .chores = agent->saved.chores,
        .rate = agent->options.push_rate,
        .public = &agent->options.public,
        .settled = reports_hurry,
        .context = agent,
    });
    agent->sweeper = sweeper_create(service->cache, purges_forget_swept, agent);
    failover_start(agent);
    enrolment_start(agent);
    renewal_start(agent);
    purges_start(agent);
    outbox_start(agent);
    health_start(agent);
    accounts_start(agent);
    commands_start(agent);
    cost_watch_start(agent);
    reports_start(agent);
    desired_state_start(agent);
}

struct agent *agent_start(const struct agent_options *options)
{
    struct agent *agent = memory_zeroed(1, sizeof *agent);
    agent->options = *options;
    agent->problems.disk_room = -1;
    agent->controllers = (struct controllers){.list = *options->controllers,
                                              .current = options->controllers->count - 1};
    agent->link = (struct link){.controllers = &agent->controllers,
                                .keyring = options->service->keyring,
                                .name = options->service->name};
    agent->saved = (struct saved){.folder = options->folder, .chores = pool_start("chores", 1)};
    agent->saved_at_once =
        (struct saved){.folder = options->folder, .chores = pool_start("purges", 1)};
    sem_init(&agent->first_contact, 0, 0);
    sem_init(&agent->last_report_ended, 0, 0);
    agent->loop = loop_start("agent", options->loop_index);
    loop_call(agent->loop, enter, agent);
    await_first_contact(agent);
    return agent;
}

struct change {
    struct agent *agent;
    json_t *public;
};

static void change_public(void *argument)
{
    const struct change *change = argument;
    json_decref(change->agent->options.public);
    change->agent->options.public = change->public;
}

void agent_tune(struct agent *agent, const struct runtime_config *config, json_t *public)
{
    loop_call(agent->loop, change_public, &(struct change){agent, public});
    config_apply(agent->loop, agent->options.service->configs, config);
}

void agent_probe(struct agent *agent)
{
    loop_probe(agent->loop);
}

static void announce_draining(void *agent)
{
    health_stop(agent);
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
    agent->saved.is_closed = agent->saved_at_once.is_closed = true;
    health_stop(agent);
    outbox_stop(agent);
    purges_stop(agent);
    sweeper_stop(agent->sweeper);
    desired_state_stop(agent);
    manifest_stop(agent->manifest);
    health_checks_free(agent->health_checks);
    cost_watch_stop(agent);
    origins_free(agent->origins);
    roster_free(agent->roster);
    reports_stop(agent);
    commands_stop(agent);
    accounts_stop(agent);
    renewal_stop(agent);
    failover_stop(agent);
    enrolment_stop(agent);
    fills_leave(agent->options.service->fills);
}

void agent_stop(struct agent *agent)
{
    loop_call(agent->loop, announce_down, agent);
    await(&agent->last_report_ended, LAST_REPORT_SECONDS);
    loop_call(agent->loop, leave, agent);
    loop_stop(agent->loop);
    pool_stop(agent->saved.chores);
    pool_stop(agent->saved_at_once.chores);
    sweeper_free(agent->sweeper);
    sem_destroy(&agent->first_contact);
    manifest_free(agent->manifest);
    sem_destroy(&agent->last_report_ended);
    json_decref(agent->options.public);
    free(agent);
}
