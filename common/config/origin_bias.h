/*
 * How much nearer than a holder the origin must be before a miss goes to it.
 *
 * Most requests are for small objects, and most bytes are in large ones. So a detour to a peer
 * costs clients the least, for what it spares the origin, when only the large ones take it.
 */
#pragma once

#include "common/base/error.h"
#include "common/base/units.h"

#define ORIGIN_BIAS_DEFAULT "10ms/100ms"

struct origin_bias {
    int64_t small;
    int64_t large;
};

/* One time for all objects, or "SMALL/LARGE". */
bool origin_bias_parse(const char *text, struct origin_bias *bias, struct error *error);

static inline bool origin_bias_is_large(int64_t size)
{
    return size >= 24 * KIB;
}

static inline bool origin_bias_prefers_peer(struct origin_bias bias, bool is_large,
                                            int64_t peer_rtt, int64_t origin_rtt)
{
    return peer_rtt - origin_rtt <= (is_large ? bias.large : bias.small);
}
