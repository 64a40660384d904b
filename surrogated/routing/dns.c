#include "surrogated/routing/dns.h"

#include <sys/param.h>

#include "surrogated/routing/dns_zone.h"

enum {
    PLAIN_UDP_SIZE = 512 /* RFC 1035, 4.2.1 */
};

/* An offer of less than 512 bytes counts as 512 (RFC 6891, 6.2.5). */
static size_t size_limit(const struct dns_query *query, enum dns_transport transport)
{
    if (transport == DNS_TCP)
        return UINT16_MAX;
    return query->udp_size < PLAIN_UDP_SIZE ? PLAIN_UDP_SIZE : MIN(query->udp_size, DNS_MAX_UDP);
}

static void answer_query(const struct dns_responder *responder, const struct dns_query *query,
                         int code, const struct address *source, enum dns_transport transport,
                         struct buffer *reply)
{
    struct dns_reply draft;
    dns_reply_start(&draft, query);
    if (code == LDNS_RCODE_NOERROR)
        code = dns_zone_answer(responder->router, source, &draft);
    dns_reply_finish(&draft, code, size_limit(query, transport), reply);
    dns_counters_add_reply(responder->counters, transport, code, reply->length);
    if (LDNS_TC_WIRE((const uint8_t *)reply->data))
        responder->counters->truncated++;
}

bool dns_answer(const struct dns_responder *responder, struct span message,
                const struct address *source, enum dns_transport transport, struct buffer *reply)
{
    /* Two servers that answered replies could be set on each other for ever. */
    if (message.length < LDNS_HEADER_SIZE || LDNS_QR_WIRE((const uint8_t *)message.data)) {
        responder->counters->ignored++;
        return false;
    }
    struct dns_query query;
    int code = dns_query_read(&query, message);
    dns_counters_add_query(responder->counters, transport, query.type);
    if (query.subnet.bits)
        responder->counters->with_subnet++;
    answer_query(responder, &query, code, source, transport, reply);
    dns_query_free(&query);
    return true;
}
