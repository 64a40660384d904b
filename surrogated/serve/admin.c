/* The admin port: /healthz, and /metrics in Prometheus's text format. */
#include "surrogated/serve/exchange_private.h"

#include <inttypes.h>

static void write_family(struct buffer *out, const char *name, const char *ending, const char *type,
                         const char *help)
{
    buffer_format(out, "# HELP surrogated_%s%s %s\n# TYPE surrogated_%s%s %s\n", name, ending, help,
                  name, ending, type);
}

static void write_gauge(struct buffer *out, const char *name, const char *help, int64_t value)
{
    write_family(out, name, "", "gauge", help);
    buffer_format(out, "surrogated_%s %" PRId64 "\n", name, value);
}

/* The format wants each counter's lines together, so each gets a buffer. */
static void write_site(void *context, const char *site, const int64_t totals[COUNTER_COUNT])
{
    struct buffer *families = context;
    for (int i = 0; i < COUNTER_COUNT; i++)
        buffer_format(&families[i], "surrogated_%s_total{site=\"%s\"} %" PRId64 "\n",
                      counter_descriptions[i].name, site, totals[i]);
}

static void write_counters(struct buffer *out, struct ledger *ledger)
{
    struct buffer families[COUNTER_COUNT] = {0};
    ledger_visit(ledger, write_site, families);
    for (int i = 0; i < COUNTER_COUNT; i++) {
        write_family(out, counter_descriptions[i].name, "_total", "counter",
                     counter_descriptions[i].help);
        buffer_append_span(out, buffer_span(&families[i]));
        buffer_free(&families[i]);
    }
}

static void write_gauges(struct buffer *out, const struct service *service)
{
    struct cache_usage usage = cache_usage(service->cache);
    size_t peers;
    size_t copies;
    content_map_count(service->map, &peers, &copies);
    write_gauge(out, "capacity_bytes", "The size that the store may reach", usage.capacity);
    write_gauge(out, "disk_bytes", "What counts toward the capacity", usage.disk_bytes);
    write_gauge(out, "memory_bytes", "What the memory tier holds", usage.memory_bytes);
    write_gauge(out, "static_bytes", "Body bytes in the static partition", usage.in_static.bytes);
    write_gauge(out, "static_objects", "Objects in the static partition", usage.in_static.objects);
    write_gauge(out, "dynamic_bytes", "Body bytes in the dynamic partition",
                usage.in_dynamic.bytes);
    write_gauge(out, "dynamic_objects", "Objects in the dynamic partition",
                usage.in_dynamic.objects);
    write_gauge(out, "peers", "Peers that answer", (int64_t)peers);
    write_gauge(out, "peer_copies", "Copies that those peers are known to hold", (int64_t)copies);
}

void admin_begin(struct exchange *exchange)
{
    const struct request *request = exchange->arrival.request;
    struct span query = request->target;
    struct span path = span_cut(&query, '?');
    if (!request_is(request, "GET") && !request_is(request, "HEAD")) {
        respond_with_text(exchange, 405, "Use GET.");
        buffer_append_text(&exchange->reply.own_fields, "Allow: GET, HEAD\r\n");
    } else if (span_equal(path, SPAN("/healthz"))) {
        respond_with_text(exchange, 200, "ok");
    } else if (span_equal(path, SPAN("/metrics"))) {
        struct buffer text = {0};
        write_counters(&text, exchange->service->ledger);
        write_gauges(&text, exchange->service);
        respond_with_bytes(exchange, 200, "text/plain; version=0.0.4; charset=utf-8",
                           buffer_span(&text));
        buffer_free(&text);
    } else {
        respond_with_text(exchange, 404, "This port has /healthz and /metrics.");
    }
}
