#include "surrogated/routing/dns.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "surrogated/routing/dns_zone.h"

enum {
    PLAIN_UDP_SIZE = 512 /* RFC 1035, 4.2.1 */
};

struct dns_request {
    struct dns_query query;
    int code; /* from reading it */
    const struct address *source;
    enum dns_transport transport;
};

/* An offer of less than 512 bytes counts as 512 (RFC 6891, 6.2.5). */
static size_t size_limit(const struct dns_query *query, enum dns_transport transport)
{
    if (transport == DNS_TCP)
        return UINT16_MAX;
    return query->udp_size < PLAIN_UDP_SIZE ? PLAIN_UDP_SIZE : MIN(query->udp_size, DNS_MAX_UDP);
}

static void make_reply(const struct dns_responder *responder, const struct dns_request *request,
                       size_t limit, struct buffer *reply)
{
    struct dns_reply draft;
    dns_reply_start(&draft, &request->query);
    int code = request->code;
    if (code == LDNS_RCODE_NOERROR)
        code = dns_zone_answer(responder->router, request->source, &draft);
    dns_reply_finish(&draft, code, limit, reply);
    dns_counters_add_reply(responder->counters, request->transport, code, reply->length);
}

static void answer_fully(const struct dns_responder *responder, const struct dns_request *request,
                         struct buffer *reply)
{
    make_reply(responder, request, size_limit(&request->query, request->transport), reply);
    if (LDNS_TC_WIRE((const uint8_t *)reply->data))
        responder->counters->truncated++;
}

/* False if the reply is dropped. */
static bool answer_within_rate(const struct dns_responder *responder,
                               const struct dns_request *request, struct buffer *reply)
{
    int64_t now = clock_steady();
    enum dns_verdict verdict = dns_limiter_judge(responder->limiter, request->source, now);
    if (verdict == DNS_SEND) {
        answer_fully(responder, request, reply);
        dns_limiter_charge(responder->limiter, request->source, reply->length, now);
    } else if (verdict == DNS_SLIP) {
        make_reply(responder, request, 0, reply);
        responder->counters->slipped++;
    } else {
        responder->counters->dropped++;
    }
    return verdict != DNS_DROP;
}

bool dns_answer(const struct dns_responder *responder, struct span message,
                const struct address *source, enum dns_transport transport, struct buffer *reply)
{
    /* Two servers that answered replies could be set on each other for ever. */
    if (message.length < LDNS_HEADER_SIZE || LDNS_QR_WIRE((const uint8_t *)message.data)) {
        responder->counters->ignored++;
        return false;
    }
    struct dns_request request = {.source = source, .transport = transport};
    request.code = dns_query_read(&request.query, message);
    dns_counters_add_query(responder->counters, transport, request.query.type);
    if (request.query.subnet.bits)
        responder->counters->with_subnet++;
    bool has_reply = true;
    if (transport == DNS_UDP && responder->limiter) /* TCP's source cannot be forged. */
        has_reply = answer_within_rate(responder, &request, reply);
    else
        answer_fully(responder, &request, reply);
    dns_query_free(&request.query);
    return has_reply;
}
