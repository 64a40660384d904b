/* A surrogate and the peers that it follows, and what its copy of an object saves them. */
#pragma once

#include "common/cost/cost.h"
#include "common/protocol/fleet.h"

enum {
    NEIGHBOURHOOD_MOST = FLEET_FOLLOWED_PEERS + 1
};

/* Member 0 is the surrogate itself. Times are microseconds. */
struct neighbourhood {
    size_t count;
    struct toll toll;
    double bandwidth; /* bit/s */
    struct neighbour {
        float traffic; /* its requests for each of member 0's */
        float origin_rtt;
        float rtt[NEIGHBOURHOOD_MOST]; /* to each member; INFINITY if it cannot reach it */
    } members[NEIGHBOURHOOD_MOST];
};

/* How much a copy at member 0 lowers the cost. */
struct saving {
    double own;    /* of a request at member 0 */
    double others; /* of the requests that all the others get meanwhile, if tastes are alike */
};

/* `holders` has bit i set if member i holds the object. Bit 0 is ignored. */
struct saving neighbourhood_saving(const struct neighbourhood *neighbourhood, uint32_t holders,
                                   int64_t size);

/* A member's `traffic`, from counts of requests over any one stretch of time. */
float neighbourhood_traffic(double its_requests, double own_requests);

/* For a surrogate that knows no peer. */
struct neighbourhood neighbourhood_alone(double weight, double origin_rtt, double mean_size);
