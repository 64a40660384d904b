/*
 * Replica placement. Pure: a problem in, a placement out.
 * docs/research/placement-algorithms.md gives the formulas.
 * Memory here grows with the input, so running out of it is an error and not an abort.
 * Every call checks the problem first, and none keeps a pointer into it.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

/* Latencies are microseconds, at most this. Larger ones are refused. */
#define PLACEMENT_MAX_RTT INT64_C(60000000)

#define PLACEMENT_AUTO "auto"

struct placement_object {
    int64_t size;      /* bytes: the room that a replica takes */
    uint32_t origin;   /* a column of origin_rtt */
    uint32_t overhead; /* the part of that room that is not the body; the rest is s_k */

    /* For the total cost. */
    float expiries;       /* in the time that the demand covers */
    bool is_never_cached; /* only a push stores it */
    bool is_kept_fresh;   /* a replica is revalidated at each, even if nobody asks for it */
};

/* Requests that one surrogate got for one object. A pair may repeat; its requests then add up. */
struct placement_demand {
    uint32_t object;
    uint32_t surrogate;
    double requests;
};

struct placement_replica {
    uint32_t object;
    uint32_t surrogate;
};

/* What cost_ms and bound_ms are a mean over. Of the algorithms, only `optimize` heeds it. */
enum placement_objective {
    PLACEMENT_BY_REQUESTS,
    PLACEMENT_BY_BYTES
};

/* `stage` is a static word such as "placing" or "bounding". `done` goes from 0 to 1 in each. */
typedef void placement_progress(void *context, const char *stage, double done);

/* Everything after `bandwidth` is optional: zero or NULL asks for the default. */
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

    /* Added to the spread requests. With no request at all, each object gets one, spread. */
    size_t demand_count;
    const struct placement_demand *demand;

    double bandwidth; /* bit/s */

    /* [surrogate]: bytes of both partitions. At least `capacity`, its default. */
    const int64_t *total_capacity;

    /*
     * Each surrogate keeps its number of requests, but half of them follow the popularity in the
     * whole fleet. For counts that are a sample. All figures then refer to the smoothed demand.
     */
    bool smooth_demand;

    enum placement_objective objective;
    double origin_weight; /* for `auto` and the total cost */
    uint64_t seed;        /* for `random` */

    /* Placed first by every algorithm, and counted against `capacity`. A pair may repeat. */
    size_t pin_count;
    const struct placement_replica *pins;

    /*
     * What the surrogates hold now. It need not fit, and a pair may repeat. Only `auto` looks at
     * it, but it also serves moved_bytes and placement_settle.
     */
    size_t current_count;
    const struct placement_replica *current;

    /*
     * The search for the bound, which is also most of `optimize`, ends after this many
     * microseconds or this many rounds, or once it has converged. It overruns by up to a round.
     * The default time is 30 s for `optimize`, which always finishes its greedy start and one sweep
     * of refinement. Otherwise it is 1 s, or 1 s for each 8 million pairs of a surrogate and an
     * object. Give rounds and no time for a result that does not depend on the clock.
     */
    int64_t time_budget;
    size_t round_limit;

    /* placement_run leaves bound_ms at 0, except for `optimize`, which gets it for nothing. */
    bool skip_bound;

    /* [surrogate] and [object], for messages about pins. Without them these give indices. */
    const char *const *surrogate_names;
    const char *const *object_names;

    /* Called on the caller's thread, up to a few hundred times in a stage. */
    placement_progress *progress;
    void *progress_context;

    /* When another thread sets it, the run soon fails. */
    const atomic_bool *cancelled;
};

enum {
    PLACEMENT_CONTENDERS = 3
};

/* What `auto` chose from. Each layout was first cut down to the replicas that earn their room. */
struct placement_contest {
    struct placement_contender {
        const char *algorithm; /* NULL if there was no contest */
        double total_cost_ms;
        size_t replica_count;
    } contenders[PLACEMENT_CONTENDERS];
    double no_push_cost_ms;
    const char *winner; /* NULL if pushing nothing was cheapest */
};

static inline bool placement_has_contest(const struct placement_contest *contest)
{
    return contest->contenders[0].algorithm != NULL;
}

struct placement {
    struct placement_replica *replicas; /* the pins come first */
    size_t replica_count;
    double cost_ms;  /* the mean latency, by the problem's objective */
    double bound_ms; /* no placement that has the pins costs less */

    /* [surrogate]: the part of total_capacity that is static, if the algorithm chooses that. */
    double *static_shares;

    /* Only `auto` sets these. */
    double total_cost_ms;
    struct placement_contest contest;
};

/* What the static partitions alone would do with the problem's demand. */
struct placement_figures {
    double cost_ms;         /* one of the next two, by the problem's objective */
    double request_cost_ms; /* the mean latency of a request */
    double byte_cost_ms;    /* the same, with each request weighted by its size */
    double local_hit_ratio; /* requests for an object that the asked surrogate holds */
    double requested_bytes; /* all requests of the problem, times their sizes */
    double origin_bytes;    /* the part of those for which the origin is the nearest source */
    double utility;         /* the mean over surrogates, pushes left out; NAN without traffic */
    int64_t stored_bytes;   /* of all replicas */
    int64_t moved_bytes;    /* of the replicas that `current` lacks */
    bool feasible;          /* it has every pin, and fits every capacity */
};

/* Kangasharju et al.'s test for two surrogates, as if all objects were of the mean size. */
struct placement_pair {
    uint32_t first; /* below `second` */
    uint32_t second;
    size_t slots;   /* K: the objects that the smaller of the two can hold */
    size_t shared;  /* the best L: both hold the L most popular, and they split the next ones */
    double gain_ms; /* eq. 5 at that L. They should cooperate if it is above 0; else L is K */
};

/* The algorithms' names, in the order for a table. NULL once `index` is past the last. */
const char *placement_algorithm_name(size_t index);

/* On failure the message lists the valid names. */
bool placement_check_algorithm(const char *name, struct error *error);

/* Whether the algorithm has nothing to go by when no request is known. */
bool placement_needs_demand(const char *name);

/* Whether it sets each surrogate's static share itself, with `capacity` as the upper limit. */
bool placement_chooses_share(const char *name);

/* On failure there is nothing to free. */
bool placement_run(const char *algorithm, const struct placement_problem *problem,
                   struct placement *placement, struct error *error);
void placement_free(struct placement *placement);

/*
 * The bound alone. To compare algorithms, set skip_bound and call this once; or, if `optimize` is
 * among them, take its bound_ms, which had more time.
 */
bool placement_bound(const struct placement_problem *problem, double *bound_ms,
                     struct error *error);

/* Takes any layout: it need not fit or have the pins, and a pair may repeat. */
bool placement_evaluate(const struct placement_problem *problem,
                        const struct placement_replica *replicas, size_t replica_count,
                        struct placement_figures *figures, struct error *error);

/*
 * The mean cost of a request with the dynamic partitions counted: its waiting, the toll on origin
 * bytes, and its share of the layout's pushes and revalidations. Replicas that do not fit are left
 * out.
 */
bool placement_total_cost(const struct placement_problem *problem,
                          const struct placement_replica *replicas, size_t replica_count,
                          double *total_cost_ms, struct error *error);

/*
 * Rewrites a result of placement_run so that the problem's current replicas stay wherever a change
 * would lower cost_ms by less than `price` for each byte moved. The result fits, has the pins, and
 * takes every replica from one of the two layouts. Its cost_ms + price * moved_bytes is no higher
 * than the proposal's, nor than that of a feasible current layout (within static_shares, if there
 * are any). On failure the placement is unchanged.
 */
bool placement_settle(const struct placement_problem *problem, double price,
                      struct placement *placement, struct error *error);

/* Tests every pair of surrogates, in the order (0, 1), (0, 2) ... (1, 2) ... Free `*pairs`. */
bool placement_cooperation(const struct placement_problem *problem, struct placement_pair **pairs,
                           size_t *pair_count, struct error *error);
