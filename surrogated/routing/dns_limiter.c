#include "surrogated/routing/dns_limiter.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/networks.h"

#define LOG_PAUSE (10 * SECOND)

enum {
    /* 65,536 networks in 1.5 MiB */
    WAYS = 8,
    SETS = 8192,
    IPV4_BITS = 24,
    IPV6_BITS = 56,
    TICKS = 1000, /* in a microsecond, which is too coarse for one reply at a high rate */
};

/* The generic cell rate algorithm: each reply moves `due` on by the time that it is worth. */
struct network_slot {
    uint64_t hash;
    int64_t due; /* in ticks: when the whole burst is there again */
    bool has_slipped;
};

struct dns_limiter {
    _Atomic int64_t rate;
    uint64_t seed; /* so that nobody can aim at another network's set */
    int64_t next_log;
    struct network_slot sets[SETS][WAYS];
};

struct dns_limiter *dns_limiter_create(void)
{
    struct dns_limiter *limiter = memory_zeroed(1, sizeof *limiter);
    if (RAND_bytes((unsigned char *)&limiter->seed, sizeof limiter->seed) != 1)
        abort();
    return limiter;
}

void dns_limiter_free(struct dns_limiter *limiter)
{
    free(limiter);
}

void dns_limiter_set_rate(struct dns_limiter *limiter, int64_t rate)
{
    limiter->rate = rate;
}

static struct network network_around(const struct address *source)
{
    struct network host = network_of(source);
    return network_cut(&host, network_is_v4(&host) ? NETWORK_V4_OFFSET + IPV4_BITS : IPV6_BITS);
}

static struct network_slot *find_slot(struct dns_limiter *limiter, const struct address *source)
{
    struct network network = network_around(source);
    uint64_t hash = XXH3_64bits_withSeed(network.bytes, sizeof network.bytes, limiter->seed);
    struct network_slot *set = limiter->sets[hash % SETS];
    struct network_slot *soonest = set;
    for (struct network_slot *slot = set; slot < set + WAYS; slot++) {
        if (slot->hash == hash)
            return slot;
        if (slot->due < soonest->due)
            soonest = slot;
    }
    *soonest = (struct network_slot){.hash = hash};
    return soonest;
}

static void log_limited(struct dns_limiter *limiter, const struct address *source, int64_t now)
{
    if (now < limiter->next_log)
        return;
    limiter->next_log = now + LOG_PAUSE;
    struct network network = network_around(source);
    log_warning("DNS replies to %s are over --dns-rate-limit; if that is a real resolver, raise it",
                network_format(&network).text);
}

enum dns_verdict dns_limiter_judge(struct dns_limiter *limiter, const struct address *source,
                                   int64_t now)
{
    if (limiter->rate == 0)
        return DNS_SEND;
    struct network_slot *slot = find_slot(limiter, source);
    if (slot->due < (now + DNS_LIMIT_BURST_SECONDS * SECOND) * TICKS)
        return DNS_SEND;
    log_limited(limiter, source, now);
    slot->has_slipped = !slot->has_slipped;
    return slot->has_slipped ? DNS_SLIP : DNS_DROP;
}

void dns_limiter_charge(struct dns_limiter *limiter, const struct address *source, size_t length,
                        int64_t now)
{
    int64_t rate = limiter->rate;
    if (rate == 0)
        return;
    int64_t replies = ((int64_t)length + DNS_LIMIT_REPLY_BYTES - 1) / DNS_LIMIT_REPLY_BYTES;
    struct network_slot *slot = find_slot(limiter, source);
    slot->due = MAX(slot->due, now * TICKS) + replies * SECOND * TICKS / rate;
}
