/*
 * The report that goes to the controller every second. docs/internals/protocol.md gives its fields.
 */
#include "surrogated/agent/agent_private.h"

#include <stdio.h>

#include "common/base/log.h"

#define INTERVAL_ONCE_REMOVED MINUTE

/* For the whole fleet, so that the controller's work does not grow with its square or its traffic.
 */
enum {
    DETAILS_A_SECOND = 10, /* reports with RTTs and demand */
    DEMAND_ROWS_A_SECOND = 2000
};

/* How many rows of demand this report may have; 0 if it is not one with details. */
static size_t plan_details(struct agent *agent)
{
    size_t members = roster_peer_count(agent->roster) + 1;
    size_t every = (members + DETAILS_A_SECOND - 1) / DETAILS_A_SECOND;
    if (++agent->reports.since_details < every && !agent->reports.is_last)
        return 0;
    agent->reports.since_details = 0;
    return DEMAND_ROWS_A_SECOND * every / members;
}

/* The controller's mean RTT to the origins is over those in a report, so the busy sites go too. */
static void add_origin_rtts(struct agent *agent, json_t *rtts)
{
    const json_t *busy = agent->accounts.reported;
    origins_report(agent->origins, rtts);
    for (size_t i = 0; i < json_array_size(busy); i++)
        origins_report_site(agent->origins, message_text(json_array_get(busy, i), "site"), rtts);
}

/* A placement waits for a missing RTT, so a new one does not wait for the details. */
static json_t *list_rtts(struct agent *agent, bool has_details)
{
    if (!agent->reports.rtts_sent)
        origins_resend(agent->origins);
    json_t *rtts = json_object();
    roster_report(agent->roster, rtts);
    if (has_details || 1 + json_object_size(rtts) != agent->reports.rtts_sent)
        agent->reports.rtts_sent = 1 + json_object_size(rtts);
    else
        json_object_clear(rtts);
    if (has_details || origins_owe_report(agent->origins))
        add_origin_rtts(agent, rtts);
    return rtts;
}

static void take_demand(struct agent *agent, size_t rows)
{
    struct reports *reports = &agent->reports;
    demand_gather(agent->options.service->demand);
    if (reports->demand || !rows)
        return;
    json_t *objects = demand_take(agent->options.service->demand, rows);
    if (json_array_size(objects))
        reports->demand =
            json_pack("{sI sO}", "batch", (json_int_t)++reports->batch, "objects", objects);
    json_decref(objects);
}

static void begin_report(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, reports.call);
    const struct service *service = agent->options.service;
    agent->reports.begun = clock_steady();
    agent->reports.is_last = strcmp(agent->reports.state, "down") == 0;
    if (!agent->enrolment.is_done) {
        if (agent->reports.is_last)
            sem_post(&agent->last_report_ended);
        return;
    }
    size_t rows = plan_details(agent);
    take_demand(agent, rows);
    struct cache_usage usage = cache_usage(service->cache);
    int64_t bandwidth = site_counters_bandwidth(service->site_counters);
    // clang-format off
    json_t *report = json_pack("{ss ss ss ss ss sI sf sO sI sI sI sI sI sI so so* sO sO* so* so so}",
        "boot_id", agent->options.boot_id,
        "version", PACKAGE_VERSION,
        "state", agent->reports.state,
        "peer_address", agent->options.peer_address,
        "certificate", agent->enrolment.certificate.text,
        "time", (json_int_t)clock_wall(),
        "load", gauge_load(service->gauge),
        "public", agent->options.public,
        "capacity", (json_int_t)usage.capacity,
        "static_capacity", (json_int_t)usage.static_capacity,
        "static_bytes", (json_int_t)usage.in_static.bytes,
        "static_objects", (json_int_t)usage.in_static.objects,
        "dynamic_bytes", (json_int_t)usage.in_dynamic.bytes,
        "dynamic_objects", (json_int_t)usage.in_dynamic.objects,
        "rtt_ms", list_rtts(agent, rows > 0),
        "bandwidth_bps", bandwidth > 0 ? json_integer(bandwidth) : NULL,
        "accounts", accounts_report(agent),
        "demand", agent->reports.demand,
        "manifest", manifest_report(agent->manifest),
        "problems", problems_report(agent),
        "unreachable", roster_list_unreachable(agent->roster));
    // clang-format on
    json_object_set_new(report, "challenges", challenge_watch_report(agent));
    json_object_set_new(report, "trust", renewal_report(agent));
    json_object_set_new(report, "recent_requests", json_boolean(service->recent_requests));
    if (!agent->options.probe_interval)
        json_object_set_new(report, "probes_off", json_true());
    link_send(&agent->link, call, "/report", "", report);
    json_decref(report);
    failover_watch_report(agent);
}

static void start_polls(struct agent *agent)
{
    agent->reports.is_polling = true;
    purges_poll(agent);
    desired_state_poll(agent);
}

/* Whether another process answers now, or the same in another epoch. The polls may hang then. */
static bool note_run(struct reports *reports, const json_t *reply)
{
    struct controller_run earlier = reports->run;
    snprintf(reports->run.text, sizeof reports->run.text, "%s",
             message_text(reply, "controller_run"));
    return strcmp(earlier.text, reports->run.text) != 0;
}

static void acknowledge(struct agent *agent, const json_t *reply)
{
    struct reports *reports = &agent->reports;
    agent->options.service->consistency->is_removed = false;
    renewal_note_reply(agent, reply);
    json_decref(reports->demand);
    reports->demand = NULL;
    bool had_run = reports->run.text[0];
    bool is_new_run = note_run(reports, reply);
    if (had_run && is_new_run) {
        accounts_resend(agent);
        reports->rtts_sent = 0;
        call_repeat(&agent->manifest_watch.fetch);
    }
    accounts_acknowledge(agent);
    cost_watch_note_reply(agent, reply);
    challenge_watch_note_reply(agent, reply);
    if (is_new_run || !reports->is_in_touch) {
        log_info("in touch with the controller at %s", link_controller(&agent->link)->text);
        start_polls(agent);
    }
    reports->is_in_touch = true;
    memset(reports->troubles, 0, sizeof reports->troubles);
}

/* True if another controller is yet to be tried. That one stands by is no news until then. */
static bool note_trouble(struct agent *agent, const struct call_result *result,
                         const struct error *error)
{
    struct reports *reports = &agent->reports;
    reports->rtts_sent = 0;
    reports->is_in_touch = false;
    size_t asked = agent->controllers.current;
    bool has_untried = failover_note_result(agent, result);
    if (!(has_untried && result->status == 503) &&
        link_is_new_trouble(&reports->troubles[asked], error))
        log_warning("cannot report to the controller at %s, and will keep trying: %s",
                    agent->controllers.list.items[asked].text, error->message);
    if (!has_untried)
        agent_stop_waiting(agent);
    return has_untried;
}

static void heed_refusal(struct agent *agent, int status)
{
    struct consistency *consistency = agent->options.service->consistency;
    if (status == 400 || status == 413) {
        json_decref(agent->reports.demand); /* Repeating what it refuses would stop every report. */
        agent->reports.demand = NULL;
    }
    if (status == 401)
        enrolment_repeat(agent);
    if (status == 409 || status == 410) { /* It does not speak for this name. */
        call_stop(&agent->desired_state.poll);
        call_stop(&agent->purges.poll);
        agent->reports.is_polling = false;
    }
    if (status == 409)
        desired_state_suspend(agent);
    if (status == 500 && !agent->reports.is_polling)
        start_polls(agent); /* A controller that cannot write can still tell what it knows. */
    if (status == 410 && !consistency->is_removed) {
        log_error("this surrogate is no longer in the fleet, and serves nothing; to join anew, "
                  "delete %s/" AGENT_IDENTITY_FILE " and restart it with a join token",
                  agent->saved.folder);
        consistency->is_removed = true;
        desired_state_renounce(agent);
    }
}

static void end_report(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, reports.call);
    struct reports *reports = &agent->reports;
    struct error error;
    json_t *reply = link_reply(result, &error);
    if (result->failure)
        renewal_note_failure(agent, result, &error);
    if (!reply && !result->failure)
        heed_refusal(agent, result->status);
    bool tries_another = !reply && note_trouble(agent, result, &error);
    if (reply) {
        failover_note_result(agent, result);
        acknowledge(agent, reply);
    }
    json_decref(reply);
    int64_t interval = agent->options.service->consistency->is_removed ? INTERVAL_ONCE_REMOVED
                                                                       : FLEET_REPORT_INTERVAL;
    if (tries_another)
        call_after(call, 0);
    else if (reports->is_last)
        sem_post(&agent->last_report_ended);
    else
        call_after(call, reports->begun + interval - clock_steady());
}

void reports_start(struct agent *agent)
{
    struct reports *reports = &agent->reports;
    *reports = (struct reports){
        .call = {.begin = begin_report, .end = end_report, .limit = MIB},
        .state = "up",
    };
    call_init(&reports->call, fills_transfers(agent->options.service->fills));
    call_after(&reports->call, 0);
}

void reports_hurry(void *context)
{
    struct agent *agent = context;
    if (!agent->reports.is_last)
        call_hurry(&agent->reports.call);
}

void reports_repeat(struct agent *agent)
{
    struct reports *reports = &agent->reports;
    if (reports->is_last && !reports->call.transfer)
        return;
    reports->rtts_sent = 0;
    reports->is_in_touch = false;
    call_stop(&reports->call);
    call_after(&reports->call, 0);
}

/* It waits for the report under way, which the controller could else take for the later one. */
void reports_announce(struct agent *agent, const char *state)
{
    agent->reports.state = state;
    call_hurry(&agent->reports.call);
}

void reports_stop(struct agent *agent)
{
    struct reports *reports = &agent->reports;
    call_free(&reports->call);
    json_decref(reports->demand);
}
