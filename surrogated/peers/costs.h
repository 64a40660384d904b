/*
 * The figures of the fleet's cost, as the controller tells them to one surrogate or as that assumes
 * them. docs/internals/protocol.md gives the document. Times are microseconds.
 */
#pragma once

#include <jansson.h>

#include "common/cost/neighbourhood.h"
#include "common/policy/popularity.h"

/* What stands for a figure that is not known is negative. */
struct costs {
    double origin_weight;
    struct toll toll;
    double bandwidth; /* bit/s */
    size_t count;     /* at least 1: member 0 is the surrogate itself */
    struct costed_member {
        char name[FLEET_MAX_NAME + 1];
        double requests; /* recent ones */
        double origin_rtt;
        double rtt[FLEET_COSTED_PEERS + 1]; /* to each member */
    } members[FLEET_COSTED_PEERS + 1];
};

/* From what a surrogate has measured itself. Each figure but the weight is 0 if it has not. */
struct costs costs_assume(double origin_weight, double origin_rtt, double mean_size,
                          double bandwidth);

/* False if the document is not one of costs. */
bool costs_read(const json_t *document, struct costs *costs);

/* Reads the document's "popularity". False, with nothing to free, if that is not a table. */
bool costs_read_popularity(const json_t *document, struct popularity *table);

struct nearby_peer {
    const char *name;
    int64_t rtt;
};

/* Peer i becomes member i + 1. What the costs do not say of a peer is guessed. */
void costs_survey(const struct costs *costs, const struct nearby_peer *peers, size_t count,
                  struct neighbourhood *neighbourhood);
