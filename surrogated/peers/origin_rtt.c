#include "surrogated/peers/origin_rtt.h"

#include <sys/param.h>

#include "common/base/clock.h"

#define FIRST_PAUSE (2 * SECOND)
#define FIRST_RETRY SECOND
#define LONGEST_RETRY (2 * MINUTE)
#define LONGEST_PAUSE_WITHOUT_PROBES (10 * MINUTE)

enum {
    PAUSE_GROWTH = 4
};

struct origin_rtt origin_rtt_make(int64_t longest_pause)
{
    return (struct origin_rtt){.longest_pause = longest_pause, .quickest_fetch = RTT_UNKNOWN};
}

static int64_t least_sample(const struct origin_rtt *rtt)
{
    int64_t least = RTT_UNKNOWN;
    for (size_t i = 0; i < MIN(rtt->count, (size_t)ORIGIN_RTT_WINDOW); i++)
        least = rtt_least(least, rtt->samples[i]);
    return least;
}

int64_t origin_rtt_estimate(const struct origin_rtt *rtt)
{
    return rtt_least(least_sample(rtt), rtt->quickest_fetch);
}

static void add_sample(struct origin_rtt *rtt, int64_t sample, int64_t now)
{
    int64_t longest = rtt->longest_pause ? rtt->longest_pause : LONGEST_PAUSE_WITHOUT_PROBES;
    rtt->samples[rtt->count++ % ORIGIN_RTT_WINDOW] = sample;
    rtt->quickest_fetch = RTT_UNKNOWN;
    rtt->is_failing = false;
    rtt->pause = rtt->count < RTT_FIRST_SAMPLES
                     ? 0
                     : MIN(MAX(PAUSE_GROWTH * rtt->pause, FIRST_PAUSE), longest);
    rtt->due = now + rtt->pause;
}

void origin_rtt_note_probe(struct origin_rtt *rtt, int64_t first_byte, int64_t now)
{
    add_sample(rtt, rtt_least(first_byte, rtt->quickest_fetch), now);
}

void origin_rtt_note_fetch(struct origin_rtt *rtt, int64_t first_byte)
{
    rtt->quickest_fetch = rtt_least(rtt->quickest_fetch, first_byte);
    if (rtt->is_failing)
        rtt->due = 0;
    rtt->is_failing = false;
}

/* An origin that returns may be somewhere else, so its samples go. */
void origin_rtt_note_failure(struct origin_rtt *rtt, int64_t now)
{
    int64_t pause = rtt->is_failing ? 2 * rtt->pause : FIRST_RETRY;
    *rtt = origin_rtt_make(rtt->longest_pause);
    rtt->is_failing = true;
    rtt->pause = MIN(pause, MIN(rtt->longest_pause, LONGEST_RETRY));
    rtt->due = now + rtt->pause;
}

static bool fetch_will_do(const struct origin_rtt *rtt)
{
    if (rtt->quickest_fetch == RTT_UNKNOWN)
        return false;
    int64_t least = least_sample(rtt);
    return !rtt->longest_pause ||
           (rtt->count > 0 && rtt->quickest_fetch <= least + least / 4 + MILLISECOND);
}

bool origin_rtt_needs_probe(struct origin_rtt *rtt, int64_t now)
{
    if (now < rtt->due)
        return false;
    if (!fetch_will_do(rtt))
        return rtt->longest_pause > 0;
    add_sample(rtt, rtt->quickest_fetch, now);
    return false;
}
