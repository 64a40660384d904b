#include "surrogated/routing/dns_counters.h"

#include "surrogated/routing/dns_query.h"

struct label {
    int number;
    const char *name;
};

static const char *const transports[DNS_TRANSPORT_COUNT] = {[DNS_UDP] = "udp", [DNS_TCP] = "tcp"};

static const struct label types[DNS_COUNTED_TYPES] = {
    {LDNS_RR_TYPE_A, "A"},
    {LDNS_RR_TYPE_AAAA, "AAAA"},
    {LDNS_RR_TYPE_HTTPS, "HTTPS"},
    {LDNS_RR_TYPE_NS, "NS"},
    {LDNS_RR_TYPE_SOA, "SOA"},
    {LDNS_RR_TYPE_TXT, "TXT"},
    {LDNS_RR_TYPE_CAA, "CAA"},
    {LDNS_RR_TYPE_CNAME, "CNAME"},
    {LDNS_RR_TYPE_MX, "MX"},
    {LDNS_RR_TYPE_ANY, "ANY"},
    {0, "other"},
};

/* All that the server gives. */
static const struct label codes[DNS_COUNTED_CODES] = {
    {LDNS_RCODE_NOERROR, "NOERROR"},   {LDNS_RCODE_NXDOMAIN, "NXDOMAIN"},
    {LDNS_RCODE_REFUSED, "REFUSED"},   {LDNS_RCODE_FORMERR, "FORMERR"},
    {LDNS_RCODE_NOTIMPL, "NOTIMP"},    {DNS_BADVERS, "BADVERS"},
    {LDNS_RCODE_SERVFAIL, "SERVFAIL"},
};

/* The index of the last if none has the number. */
static size_t find_label(const struct label *labels, size_t count, int number)
{
    size_t i = 0;
    while (i < count - 1 && labels[i].number != number)
        i++;
    return i;
}

void dns_counters_add_query(struct dns_counters *counters, enum dns_transport transport, int type)
{
    counters->queries[transport][find_label(types, DNS_COUNTED_TYPES, type)]++;
}

void dns_counters_add_reply(struct dns_counters *counters, enum dns_transport transport, int code,
                            size_t length)
{
    counters->replies[find_label(codes, DNS_COUNTED_CODES, code)]++;
    counters->reply_bytes[transport] += (int64_t)length;
}

static void write_total(struct metrics *metrics, const char *name, const char *help, int64_t total)
{
    metrics_begin(metrics, name, "counter", help);
    metrics_add(metrics, NULL, total);
}

static void write_queries(const struct dns_counters *counters, struct metrics *metrics)
{
    metrics_begin(metrics, "dns_queries_total", "counter", "DNS queries");
    for (size_t i = 0; i < DNS_TRANSPORT_COUNT; i++)
        for (size_t j = 0; j < DNS_COUNTED_TYPES; j++)
            metrics_add(metrics, LABELS("transport", transports[i], "type", types[j].name),
                        counters->queries[i][j]);
    write_total(metrics, "dns_subnet_queries_total", "DNS queries that gave a client subnet",
                counters->with_subnet);
    write_total(metrics, "dns_ignored_messages_total", "DNS messages that were not queries",
                counters->ignored);
}

static void write_replies(const struct dns_counters *counters, struct metrics *metrics)
{
    metrics_begin(metrics, "dns_replies_total", "counter", "DNS replies");
    for (size_t i = 0; i < DNS_COUNTED_CODES; i++)
        metrics_add(metrics, LABELS("code", codes[i].name), counters->replies[i]);
    metrics_begin(metrics, "dns_reply_bytes_total", "counter", "Bytes of DNS replies");
    for (size_t i = 0; i < DNS_TRANSPORT_COUNT; i++)
        metrics_add(metrics, LABELS("transport", transports[i]), counters->reply_bytes[i]);
    write_total(metrics, "dns_truncated_replies_total", "DNS replies that were too large for UDP",
                counters->truncated);
    metrics_begin(metrics, "dns_rate_limited_total", "counter", "UDP replies over the rate limit");
    metrics_add(metrics, LABELS("action", "slipped"), counters->slipped);
    metrics_add(metrics, LABELS("action", "dropped"), counters->dropped);
    write_total(metrics, "dns_send_failures_total", "UDP replies that the kernel did not take",
                counters->send_failures);
}

void dns_counters_write(const struct dns_counters *counters, struct metrics *metrics)
{
    write_queries(counters, metrics);
    write_replies(counters, metrics);
    metrics_gauge(metrics, "dns_connections", "Open TCP connections for DNS",
                  counters->connections);
    write_total(metrics, "dns_displaced_connections_total",
                "TCP connections for DNS that were closed to make room", counters->displaced);
}
