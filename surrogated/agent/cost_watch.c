/*
 * Keeps the content map's costs up to date. They are the controller's while it has any to give, and
 * otherwise follow from what this surrogate has measured itself.
 */
#include "surrogated/agent/agent_private.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/log.h"

#define REVIEW_INTERVAL SECOND
#define LARGEST_DOCUMENT (4 * MIB)

/* Without the controller its popularity grows old, and would keep what nobody asks for any more. */
#define LONGEST_UNCONFIRMED (10 * MINUTE)

/* ---- This surrogate's own figures ---- */

struct own_traffic {
    const struct origins *origins;
    double requests;
    double bytes;
    double waited; /* for the origins, had every request gone there */
    double weights;
};

static void add_site(void *context, const char *site, const int64_t totals[COUNTER_COUNT])
{
    struct own_traffic *traffic = context;
    double requests = (double)totals[COUNTER_REQUESTS];
    traffic->requests += requests;
    traffic->bytes += (double)totals[COUNTER_CLIENT_BYTES];
    int64_t rtt = requests > 0 ? origins_rtt_of_site(traffic->origins, site) : RTT_UNKNOWN;
    if (rtt != RTT_UNKNOWN) {
        traffic->waited += requests * (double)rtt;
        traffic->weights += requests;
    }
}

static void assume_costs(struct agent *agent)
{
    struct site_counters *counters = agent->options.service->site_counters;
    struct own_traffic traffic = {.origins = agent->origins};
    site_counters_visit(counters, add_site, &traffic);
    struct costs *costs = &agent->cost_watch.costs;
    *costs = costs_assume(costs->origin_weight,
                          traffic.weights > 0 ? traffic.waited / traffic.weights : 0,
                          traffic.requests > 0 ? traffic.bytes / traffic.requests : 0,
                          (double)site_counters_bandwidth(counters));
}

/* The controller's origin weight stays. */
static void forget_told_costs(struct agent *agent)
{
    struct cost_watch *watch = &agent->cost_watch;
    watch->version.text[0] = watch->popularity_version.text[0] = '\0';
    content_map_set_popularity(agent->options.service->map, (struct popularity){0});
}

static void review(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    struct cost_watch *watch = &agent->cost_watch;
    if (watch->version.text[0] && clock_steady() - watch->confirmed > LONGEST_UNCONFIRMED)
        forget_told_costs(agent);
    if (!agent->roster) /* Alone, nothing else tells it of a reload's sites. */
        origins_refresh(agent->origins);
    if (!watch->version.text[0])
        assume_costs(agent);
    content_map_set_costs(agent->options.service->map, &watch->costs);
}

/* ---- The controller's figures ---- */

/* Empty unless it is safe in a URL. */
static struct costs_version read_version(const json_t *document, const char *key)
{
    struct costs_version version = {""};
    const char *text = message_text(document, key);
    if (fleet_check_name(text, &(struct error){0}))
        snprintf(version.text, sizeof version.text, "%s", text);
    return version;
}

static void begin_fetch(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, cost_watch.fetch);
    const char *held = agent->cost_watch.popularity_version.text;
    char *query = memory_format("%s%s", held[0] ? "&version=" : "", held);
    link_send(&agent->link, call, "/costs", query, NULL);
    free(query);
}

static bool adopt(struct agent *agent, const json_t *document)
{
    struct cost_watch *watch = &agent->cost_watch;
    struct content_map *map = agent->options.service->map;
    struct costs costs;
    struct popularity table;
    bool has_table = json_object_get(document, "popularity") != NULL;
    if (!costs_read(document, &costs) || (has_table && !costs_read_popularity(document, &table)))
        return false;
    watch->costs = costs;
    watch->version = read_version(document, "version");
    content_map_set_costs(map, &costs);
    if (has_table) {
        watch->popularity_version = read_version(document, "popularity_version");
        content_map_set_popularity(map, table);
    }
    return true;
}

/* After a failure, the next report's reply has it try again. */
static void end_fetch(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, cost_watch.fetch);
    json_t *document = link_poll_reply(result, "costs", &(struct error){0});
    if (document && !adopt(agent, document))
        log_recurring("cannot read the costs from the controller, and goes on with those it has");
    json_decref(document);
}

void cost_watch_note_reply(struct agent *agent, const json_t *reply)
{
    struct cost_watch *watch = &agent->cost_watch;
    struct costs_version latest = read_version(reply, "costs_version");
    watch->confirmed = clock_steady();
    if (strcmp(latest.text, watch->version.text) == 0)
        return;
    if (latest.text[0])
        call_after(&watch->fetch, 0);
    else
        forget_told_costs(agent);
}

void cost_watch_start(struct agent *agent)
{
    struct cost_watch *watch = &agent->cost_watch;
    watch->fetch = (struct call){.begin = begin_fetch, .end = end_fetch, .limit = LARGEST_DOCUMENT};
    watch->costs.origin_weight = agent->options.origin_weight;
    watch->timer = loop_every(REVIEW_INTERVAL, review, agent);
    call_init(&watch->fetch, fills_transfers(agent->options.service->fills));
    review(-1, 0, agent);
}

void cost_watch_stop(struct agent *agent)
{
    call_free(&agent->cost_watch.fetch);
    event_free(agent->cost_watch.timer);
}
