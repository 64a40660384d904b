#include "common/cost/neighbourhood.h"

#include <sys/param.h>

#include "common/base/clock.h"

/* The cost of a miss at that member, were there no copy at member 0. Without the transfer. */
static float cost_without(const struct neighbour *member, uint32_t holders, float toll)
{
    float least = member->origin_rtt + toll;
    for (; holders; holders &= holders - 1)
        least = MIN(least, member->rtt[__builtin_ctz(holders)]);
    return least;
}

struct saving neighbourhood_saving(const struct neighbourhood *neighbourhood, uint32_t holders,
                                   int64_t size)
{
    holders &= (1U << neighbourhood->count) - 2;
    float toll = (float)toll_for(neighbourhood->toll, size);
    struct saving saving = {
        .own = cost_without(&neighbourhood->members[0], holders, toll) +
               8.0 * (double)size * SECOND / neighbourhood->bandwidth,
    };
    for (size_t i = 1; i < neighbourhood->count; i++) {
        const struct neighbour *member = &neighbourhood->members[i];
        if (holders >> i & 1)
            continue;
        float saved = cost_without(member, holders, toll) - member->rtt[0];
        saving.others += saved > 0 ? member->traffic * saved : 0;
    }
    return saving;
}

float neighbourhood_traffic(double its_requests, double own_requests)
{
    return (float)((its_requests + COST_ASSUMED_REQUESTS) / (own_requests + COST_ASSUMED_REQUESTS));
}

struct neighbourhood neighbourhood_alone(double weight, double origin_rtt, double mean_size)
{
    return (struct neighbourhood){
        .count = 1,
        .toll = toll_make(weight, origin_rtt, mean_size),
        .bandwidth = COST_ASSUMED_BANDWIDTH,
        .members = {{.traffic = 1, .origin_rtt = (float)origin_rtt}},
    };
}
