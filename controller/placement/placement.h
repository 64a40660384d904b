/*
 * Replica placement. Pure: a problem in, a placement out. docs/algorithms.md gives the formulas.
 * Memory here grows with the input, so running out of it is an error and not an abort.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

/* Latencies are microseconds, at most this. Larger ones are refused. */
#define PLACEMENT_MAX_RTT INT64_C(60000000)

struct placement_object {
    int64_t size;    /* bytes: s_k, and the room that a replica takes */
    uint32_t origin; /* a column of origin_rtt */
};

/* Requests that one surrogate got for one object. A pair may repeat; its requests then add up. */
struct placement_demand {
    uint32_t object;
    uint32_t surrogate;
    double requests;
};

struct placement_problem {
    size_t surrogate_count;
    const int64_t *capacity; /* [surrogate]: bytes of static partition */
    const int64_t *rtt;      /* [asker * surrogate_count + holder]; the diagonal is ignored */

    size_t origin_count;
    const int64_t *origin_rtt; /* [asker * origin_count + origin] */

    size_t object_count;
    const struct placement_object *objects;

    /* [object]: requests that are spread evenly over the surrogates. May be NULL. */
    const double *spread_requests;

    /* Added to the spread requests. With no request at all, every pair weighs the same. */
    size_t demand_count;
    const struct placement_demand *demand;

    double bandwidth; /* bit/s */

    /* When another thread sets it, the run soon fails. May be NULL. */
    const atomic_bool *cancelled;
};

struct placement_replica {
    uint32_t object;
    uint32_t surrogate;
};

struct placement {
    struct placement_replica *replicas; /* in the order in which they were chosen */
    size_t replica_count;
    double cost_ms;  /* the mean latency of a request */
    double bound_ms; /* no placement costs less */
};

/* On failure the message lists the valid names. */
bool placement_check_algorithm(const char *name, struct error *error);

/* Whether the algorithm has nothing to go by when no request is known. */
bool placement_needs_demand(const char *name);

/* On failure there is nothing to free. */
bool placement_run(const char *algorithm, const struct placement_problem *problem,
                   struct placement *placement, struct error *error);
void placement_free(struct placement *placement);
