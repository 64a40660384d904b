/* The admin port: whether it is alive and ready, its metrics, and how its disks and ACME fare. */
#include "surrogated/serve/exchange_private.h"

#include "common/acme/board.h"
#include "common/protocol/utility.h"
#include "surrogated/runtime/incidents.h"

/* NULL if clients may be sent here. */
static const char *why_not_ready(const struct service *service)
{
    struct site_view *view = sites_view(service->sites);
    bool has_sites = view != NULL;
    site_view_release(view);
    return service->consistency->is_removed     ? "It was removed from its fleet."
           : service->consistency->is_duplicate ? CONSISTENCY_DUPLICATE
           : !has_sites                         ? "It has not yet heard from its controller."
           : service->gauge->is_drained         ? "An operator has drained it."
                                                : NULL;
}

struct site_totals {
    const char *site;
    int64_t totals[COUNTER_COUNT];
};

static void collect_site(void *context, const char *site, const int64_t totals[COUNTER_COUNT])
{
    struct site_totals row = {.site = site};
    memcpy(row.totals, totals, sizeof row.totals);
    buffer_append(context, &row, sizeof row);
}

static void write_utility(struct metrics *metrics, const struct site_totals *rows, size_t count)
{
    int64_t uploaded = 0;
    int64_t downloaded = 0;
    metrics_begin(metrics, "site_utility_ratio", "gauge", "Its utility to a site since the start");
    for (const struct site_totals *row = rows; count--; row++) {
        int64_t up = row->totals[COUNTER_UPLOADED_BYTES];
        int64_t down = row->totals[COUNTER_DOWNLOADED_BYTES];
        metrics_add_real(metrics, LABELS("site", row->site), utility_of(up, down));
        uploaded += up;
        downloaded += down;
    }
    metrics_begin(metrics, "utility_ratio", "gauge", "Its utility since the start, from 0 to 1");
    metrics_add_real(metrics, NULL, utility_of(uploaded, downloaded));
}

static void write_incidents(struct metrics *metrics)
{
    metrics_begin(metrics, "incidents_total", "counter", "Mishaps, by their kind");
    for (enum incident kind = 0; kind < INCIDENT_COUNT; kind++)
        metrics_add(metrics, LABELS("kind", incident_descriptions[kind].name),
                    incident_total(kind));
}

static void write_counters(struct metrics *metrics, struct site_counters *site_counters)
{
    struct buffer collected = {0};
    site_counters_visit(site_counters, collect_site, &collected);
    const struct site_totals *rows = (const void *)collected.data;
    for (enum counter counter = 0; counter < COUNTER_PLAIN_COUNT; counter++) {
        metrics_begin_counter(metrics, "", counter);
        for (size_t i = 0; i < collected.length / sizeof *rows; i++)
            metrics_add_counter(metrics, LABELS("site", rows[i].site), counter,
                                rows[i].totals[counter]);
    }
    metrics_begin(metrics, "site_statuses_total", "counter", "A site's replies, by their status");
    for (size_t i = 0; i < collected.length / sizeof *rows; i++)
        metrics_add_status_counters(metrics, "site", rows[i].site, rows[i].totals);
    write_utility(metrics, rows, collected.length / sizeof *rows);
    buffer_free(&collected);
}

/* A URL that a pool lists twice is one series. */
static void write_origin_health(void *metrics, const struct site *site,
                                const struct origin_pool *pool, const struct origin *origin,
                                struct origin_state *state)
{
    for (const struct origin *earlier = pool->origins.items; earlier < origin; earlier++)
        if (strcmp(earlier->server.text, origin->server.text) == 0 &&
            strcmp(earlier->path, origin->path) == 0)
            return;
    char *url = origin_url(origin);
    const char *pool_name = pool->name ? pool->name : POOL_DEFAULT;
    metrics_add(metrics, LABELS("site", site->name, "pool", pool_name, "origin", url),
                !state->is_unhealthy);
    free(url);
}

static void write_origins(struct metrics *metrics, struct sites *sites)
{
    struct site_view *view = sites_view(sites);
    metrics_begin(metrics, "origin_healthy", "gauge", "Whether an origin passes its health check");
    site_view_visit_checked(view, write_origin_health, metrics);
    site_view_release(view);
}

static void write_cache(struct metrics *metrics, struct cache *cache)
{
    struct cache_usage usage = cache_usage(cache);
    metrics_gauge(metrics, "capacity_bytes", "The size that the store may reach", usage.capacity);
    metrics_gauge(metrics, "usable_capacity_bytes", "The capacity, or less if the disk lacks room",
                  usage.usable_capacity);
    metrics_gauge(metrics, "disk_bytes", "What counts toward the capacity", usage.disk_bytes);
    metrics_gauge(metrics, "memory_bytes", "What the memory tier holds", usage.memory_bytes);
    metrics_gauge(metrics, "static_bytes", "Body bytes in the static partition",
                  usage.in_static.bytes);
    metrics_gauge(metrics, "static_objects", "Objects in the static partition",
                  usage.in_static.objects);
    metrics_gauge(metrics, "dynamic_bytes", "Body bytes in the dynamic partition",
                  usage.in_dynamic.bytes);
    metrics_gauge(metrics, "dynamic_objects", "Objects in the dynamic partition",
                  usage.in_dynamic.objects);
    metrics_total(metrics, "evictions_total", "Objects removed to make room", usage.evictions);
    metrics_total(metrics, "write_failures_total", "Objects that the disk refused",
                  usage.write_failures);
}

static void write_standing(struct metrics *metrics, const struct service *service)
{
    const struct gauge *gauge = service->gauge;
    size_t peers;
    size_t copies;
    content_map_count(service->map, &peers, &copies);
    metrics_gauge(metrics, "ready", "Whether /readyz answers 200", !why_not_ready(service));
    metrics_gauge(metrics, "connections", "Open connections", (int64_t)*gauge->connections);
    metrics_gauge(metrics, "certificate_expiry_timestamp_seconds",
                  "When the first --tls-cert expires; 0 without one",
                  service->certificate_expiry / SECOND);
    metrics_gauge(metrics, "client_memory_bytes", "What clients hold of --client-memory",
                  budget_used(service->budget));
    metrics_total(metrics, "dropped_connections_total",
                  "Connections closed for holding too much memory or disk",
                  incident_total(INCIDENT_CLIENT_DROPPED));
    metrics_total(metrics, "displaced_connections_total",
                  "Idle connections closed to make room for new ones", gauge->displaced);
    metrics_total(metrics, "quic_connections_total", "Connections of HTTP/3 that were established",
                  gauge->quic_connections);
    metrics_total(metrics, "quic_retries_total",
                  "Clients of HTTP/3 that had to prove their address first", gauge->quic_retries);
    metrics_total(metrics, "quic_handovers_total", "Datagrams that one worker passed on to another",
                  gauge->quic_handovers);
    metrics_begin(metrics, "load_ratio", "gauge", "The busiest worker's load, from 0 to 1");
    metrics_add_real(metrics, NULL, gauge_load(gauge));
    metrics_gauge(metrics, "peers", "Peers that answer", (int64_t)peers);
    metrics_gauge(metrics, "peer_copies", "Copies that those peers are known to hold",
                  (int64_t)copies);
    metrics_gauge(metrics, "popular_objects", "Objects that the fleet's popularity table lists",
                  (int64_t)content_map_count_popular(service->map));
    if (service->consistency->needs_lease)
        metrics_gauge(metrics, "controller_in_touch", "Whether it has heard of purges within 10 s",
                      !consistency_lacks_lease(service->consistency));
}

static void answer_metrics(struct exchange *exchange)
{
    const struct service *service = exchange->service;
    struct metrics metrics = {.prefix = "surrogated_"};
    write_counters(&metrics, service->site_counters);
    timings_write(service->timings, service->gauge->worker_count, &metrics);
    write_cache(&metrics, service->cache);
    admin_write_disks(&metrics, service->cache);
    write_standing(&metrics, service);
    write_origins(&metrics, service->sites);
    write_incidents(&metrics);
    if (service->dns_counters)
        dns_counters_write(service->dns_counters, &metrics);
    if (service->acme_board)
        acme_board_write_metrics(service->acme_board, &metrics);
    metrics_describe_process(&metrics);
    respond_with_bytes(exchange, 200, METRICS_TYPE, buffer_span(&metrics.text));
    buffer_free(&metrics.text);
}

/* Takes over `reply`. */
static void answer_json(struct exchange *exchange, json_t *reply)
{
    char *text = json_dumps(reply, JSON_INDENT(2));
    char *line = memory_format("%s\n", text);
    respond_with_bytes(exchange, 200, "application/json", span_of(line));
    free(line);
    free(text);
    json_decref(reply);
}

static void begin(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    struct span query = request->target;
    struct span path = span_cut(&query, '?');
    if (!request_is_get_or_head(request)) {
        respond_with_text(exchange, 405, "Use GET.");
        buffer_append_text(&exchange->reply.own_fields, "Allow: GET, HEAD\r\n");
    } else if (span_equal(path, SPAN("/healthz"))) {
        respond_with_text(exchange, 200, "ok");
    } else if (span_equal(path, SPAN("/readyz"))) {
        const char *reason = why_not_ready(exchange->service);
        respond_with_text(exchange, reason ? 503 : 200, reason ? reason : "ready");
    } else if (span_equal(path, SPAN("/metrics"))) {
        answer_metrics(exchange);
    } else if (span_equal(path, SPAN("/acme")) && exchange->service->acme_board) {
        answer_json(exchange, json_pack("{so}", "sites",
                                        acme_board_describe_all(exchange->service->acme_board)));
    } else if (span_equal(path, SPAN("/disks"))) {
        answer_json(exchange, admin_describe_disks(exchange->service->cache));
    } else {
        respond_with_text(
            exchange, 404,
            "This port has /healthz, /readyz, /metrics, /disks and, outside a fleet, /acme.");
    }
}

const struct port_handler admin_port = {.begin = begin, .refuse = respond_with_text};
