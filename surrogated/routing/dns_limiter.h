/*
 * Limits the rate of UDP replies to each network, so that queries with a forged source cannot turn
 * the server on somebody else. The table has a fixed size. When it is full, it forgets the network
 * that would soonest have its whole burst again. For one thread, and `now` is steady.
 */
#pragma once

#include "common/base/address.h"

enum {
    DNS_LIMIT_MAX_RATE = 1000000,
    DNS_LIMIT_BURST_SECONDS = 5, /* a network that was quiet may take this many seconds' worth */
    DNS_LIMIT_REPLY_BYTES = 256, /* a reply counts once for each of these that it begins */
};

enum dns_verdict {
    DNS_SEND,
    DNS_SLIP, /* send it empty and truncated, so that a real resolver comes back over TCP */
    DNS_DROP,
};

struct dns_limiter;

/* It limits nothing until it has a rate. */
struct dns_limiter *dns_limiter_create(void);
void dns_limiter_free(struct dns_limiter *limiter);

/* From any thread. In replies a second, or 0 for no limit. */
void dns_limiter_set_rate(struct dns_limiter *limiter, int64_t rate);

/* Comes before the reply is made, so that a dropped one costs no work. Logs at a bounded rate. */
enum dns_verdict dns_limiter_judge(struct dns_limiter *limiter, const struct address *source,
                                   int64_t now);

/* Counts a reply that was judged DNS_SEND. */
void dns_limiter_charge(struct dns_limiter *limiter, const struct address *source, size_t length,
                        int64_t now);
