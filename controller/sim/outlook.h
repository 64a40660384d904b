/* What the surrogates of a simulated fleet know of its costs, and how they appraise their copies.
 */
#pragma once

#include "common/cost/neighbourhood.h"
#include "common/policy/popularity.h"
#include "controller/sim/stores.h"

struct peer_distance {
    uint32_t surrogate;
    int64_t rtt;
};

/* Set the fields up to `cooperates`, and call outlook_start. */
struct outlook {
    const struct placement_problem *problem;
    const struct stores *stores;
    const int64_t *sizes; /* [object] */
    double origin_weight;
    bool cooperates;

    struct peer_distance *peers; /* [surrogate * count + place]: itself, then the nearest first */
    struct toll toll;
    struct viewpoint *viewpoints; /* [surrogate] */
    double *requests;             /* [origin] */
    struct popularity_tally tally;
    struct popularity popularity;
};

void outlook_start(struct outlook *outlook);
void outlook_free(struct outlook *outlook);

/* For that surrogate's policy. */
struct policy_appraiser outlook_appraiser(struct outlook *outlook, uint32_t surrogate);

/* Counts a client's request, and publishes the costs anew when the controller would. */
void outlook_count(struct outlook *outlook, uint32_t surrogate, uint32_t origin,
                   struct stored stored);
