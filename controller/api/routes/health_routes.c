#include "controller/api/routes/health_routes.h"

#include "common/base/memory.h"
#include "controller/status/metrics.h"

struct call_tally {
    const struct route *routes;
    _Atomic int64_t by_status[5]; /* 1xx to 5xx */
    struct histogram by_route[];
};

const struct schema_field health_schema[] = {
    {"status", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Always \"ok\""},
    {0},
};

bool health_routes_get_alive(struct call *call)
{
    return call_reply(call, json_pack("{ss}", "status", "ok"));
}

static const char *why_not_ready(struct fleet *fleet)
{
    return fleet->stopping                   ? "the controller is stopping"
           : db_has_failed_lately(fleet->db) ? "the controller cannot write its database"
                                             : NULL;
}

bool health_routes_get_ready(struct call *call)
{
    const char *reason = why_not_ready(call->fleet);
    return reason ? REFUSE(&call->fault, FAULT_UNAVAILABLE, "%s", reason)
                  : health_routes_get_alive(call);
}

struct call_tally *call_tally_create(const struct route *routes)
{
    size_t count = 0;
    while (routes[count].method)
        count++;
    struct call_tally *tally = memory_zeroed(1, sizeof *tally + count * sizeof *tally->by_route);
    tally->routes = routes;
    return tally;
}

void call_tally_add(struct call_tally *tally, const struct route *route, unsigned status,
                    int64_t duration)
{
    tally->by_status[status / 100 - 1]++;
    if (route)
        histogram_add(&tally->by_route[route - tally->routes], duration);
}

static void write_calls(struct metrics *metrics, const struct call_tally *tally)
{
    metrics_begin(metrics, "call_duration_seconds", "histogram",
                  "From a call's head to its reply, by the route's operation");
    for (size_t i = 0; tally->routes[i].method; i++)
        if (!histogram_is_empty(&tally->by_route[i]))
            metrics_add_histogram(metrics, LABELS("operation", tally->routes[i].operation),
                                  &tally->by_route[i]);
    metrics_begin(metrics, "statuses_total", "counter", "Replies to calls, by their status");
    metrics_add_statuses(metrics, tally->by_status);
}

bool health_routes_get_metrics(struct call *call)
{
    struct metrics metrics = {.prefix = "surrogate_controller_"};
    bool is_active = fleet_is_active(call->fleet);
    bool is_read = !is_active || fleet_metrics_write(call->fleet, &metrics, &call->fault.error);
    metrics_gauge(&metrics, "active", "Whether it is the active controller", is_active);
    metrics_gauge(&metrics, "ready", "Whether /readyz answers 200",
                  is_active && !why_not_ready(call->fleet));
    write_calls(&metrics, call->tally);
    metrics_describe_process(&metrics);
    call->reply = metrics.text.data;
    return is_read;
}
