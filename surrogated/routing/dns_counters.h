/* What the DNS server has done since the start. Its loop adds, and any thread reads. */
#pragma once

#include "common/daemon/metrics.h"

enum dns_transport {
    DNS_UDP,
    DNS_TCP,
    DNS_TRANSPORT_COUNT,
};

enum {
    DNS_COUNTED_TYPES = 11, /* the last stands for all others */
    DNS_COUNTED_CODES = 7,
};

/* Zeroed at first. */
struct dns_counters {
    _Atomic int64_t queries[DNS_TRANSPORT_COUNT][DNS_COUNTED_TYPES];
    _Atomic int64_t with_subnet;
    _Atomic int64_t ignored; /* messages that are no queries */
    _Atomic int64_t replies[DNS_COUNTED_CODES];
    _Atomic int64_t reply_bytes[DNS_TRANSPORT_COUNT];
    _Atomic int64_t truncated; /* for their size */
    _Atomic int64_t slipped;   /* by the rate limit, as are the dropped */
    _Atomic int64_t dropped;
    _Atomic int64_t send_failures;
    _Atomic int64_t connections; /* that are open now */
    _Atomic int64_t displaced;
};

/* The type and the code are DNS's own numbers. */
void dns_counters_add_query(struct dns_counters *counters, enum dns_transport transport, int type);
void dns_counters_add_reply(struct dns_counters *counters, enum dns_transport transport, int code,
                            size_t length);

void dns_counters_write(const struct dns_counters *counters, struct metrics *metrics);
