/* The fleet's side of a placement problem: who takes part, their room, and the RTTs among them. */
#pragma once

#include "controller/members/roster.h"

struct topology {
    struct roster roster; /* only those that take part */
    json_t *sites;        /* {NAME: column of origin_rtt}, for the sites that take part */
    size_t site_count;
    int64_t *capacity; /* of the static partitions */
    int64_t *total_capacity;
    int64_t *rtt;
    int64_t *origin_rtt;
    double bandwidth;

    /* What is missing and may yet come, or "". The arrays have stand-ins for it. */
    struct error awaited;
    json_t *warnings; /* what was left out or stood in for, as sentences */
    size_t sites_left_out;
};

/*
 * Surrogates that are up take part. With `keep_down`, so do the others that hold replicas, as they
 * were last reported, until they count as lost. So a link that fails for a while moves nothing.
 */
void topology_load(struct topology *topology, struct fleet *fleet, struct transaction *transaction,
                   bool keep_down);
void topology_free(struct topology *topology);

/* Adds a sentence to the warnings, unless there are too many. The function takes it over. */
#define topology_warn(topology, ...) topology_add_warning(topology, json_sprintf(__VA_ARGS__))
void topology_add_warning(struct topology *topology, json_t *sentence);
