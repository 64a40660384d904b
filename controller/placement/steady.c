#include "controller/placement/steady.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/placement/replica_set.h"

/*
 * Below these an RTT is mostly scheduling noise, which can be several times the RTT itself. The
 * origin's is the higher one, so that a copy at a peer keeps its worth.
 */
#define LEAST_PEER_RTT MILLISECOND
#define LEAST_ORIGIN_RTT (2 * MILLISECOND)

/* A count of n requests is doubted by at least this many times the root of n. */
#define LEAST_DOUBT 1.5

/* A count near 0 has no root to doubt it by, so a held replica is also granted these requests. */
#define UNSEEN_REQUESTS 2

/* The share of a count that is always believed. With no request left, all would weigh the same. */
#define LEAST_BELIEF 0.01

/* Replacing every stored byte must save this share of the cost, and fewer bytes in proportion. */
#define TURNOVER_PRICE 0.1

/* One run of an algorithm seldom beats another by this share of the cost through jitter alone. */
#define BEYOND_LUCK 0.25

/* Pushing counts as saving this share of the cost at least, so that rounding moves nothing. */
#define LEAST_STAKE 0.02

static int64_t *raise_rtts(const int64_t *rtts, size_t count, int64_t least)
{
    int64_t *raised = memory_zeroed(count + 1, sizeof *raised);
    for (size_t i = 0; i < count; i++)
        raised[i] = MAX(rtts[i], least);
    return raised;
}

/* Sets `kept` to the pins and the current replicas that fit, and returns whether room is left. */
static bool keep_current(const struct placement_problem *problem, struct placement *kept)
{
    size_t most = problem->pin_count + problem->current_count;
    *kept = (struct placement){.replicas = memory_zeroed(most + 1, sizeof *kept->replicas)};
    int64_t *used = memory_zeroed(problem->surrogate_count, sizeof *used);
    struct replica_set pins = replica_set_make(problem->pins, problem->pin_count);
    for (size_t i = 0; i < most; i++) {
        bool is_pin = i < problem->pin_count;
        struct placement_replica replica =
            is_pin ? problem->pins[i] : problem->current[i - problem->pin_count];
        int64_t after = used[replica.surrogate] + problem->objects[replica.object].size;
        if (is_pin ||
            (after <= problem->capacity[replica.surrogate] && !replica_set_has(&pins, replica))) {
            used[replica.surrogate] = after;
            kept->replicas[kept->replica_count++] = replica;
        }
    }
    int64_t smallest = INT64_MAX;
    for (size_t i = 0; i < problem->object_count; i++)
        smallest = MIN(smallest, problem->objects[i].size);
    bool has_room = false;
    for (size_t i = 0; i < problem->surrogate_count; i++)
        has_room |= problem->capacity[i] - used[i] >= smallest;
    replica_set_free(&pins);
    free(used);
    return has_room;
}

/*
 * The algorithm continues from `kept`. That displaces nothing, so it cannot go back and forth. But
 * room that was left to the cache on purpose is not free: each lucky sample would take a little
 * more.
 */
static bool fill(const char *algorithm, struct placement_problem problem, bool reviewing,
                 struct placement *kept, struct error *error)
{
    problem.pins = kept->replicas;
    problem.pin_count = kept->replica_count;
    struct placement filled;
    if (!placement_run(algorithm, &problem, &filled, error))
        return false;
    if (filled.static_shares && !reviewing) {
        placement_free(&filled);
        return true;
    }
    placement_free(kept);
    *kept = filled;
    return true;
}

/* The best of m counts is about the root of 2 ln m deviations high, and decay halves a variance. */
static double doubt_for(const struct placement_problem *problem, const struct placement *kept)
{
    double rivals = (double)problem->object_count * (double)problem->surrogate_count /
                    fmax((double)kept->replica_count, 1);
    return fmax(LEAST_DOUBT, sqrt(log1p(rivals)));
}

/*
 * Observed counts are a sample, and any algorithm will find a layout that suits the sample's noise.
 * This gives the benefit of the doubt to what is held: its counts are raised, and those of objects
 * that nobody holds are lowered. Listed requests are not a sample. Sets `count`, or returns NULL.
 */
static struct placement_demand *doubt_demand(const struct placement_problem *problem,
                                             const struct placement *kept, size_t *count)
{
    double *totals = calloc(problem->object_count + 1, sizeof *totals);
    struct placement_demand *demand =
        totals ? calloc(problem->demand_count + kept->replica_count + 1, sizeof *demand) : NULL;
    if (!demand) {
        free(totals);
        return NULL;
    }
    struct replica_set held = replica_set_make(kept->replicas, kept->replica_count);
    double deviations = doubt_for(problem, kept);
    *count = 0;
    for (size_t i = 0; i < problem->demand_count; i++)
        totals[problem->demand[i].object] += problem->demand[i].requests;
    for (size_t i = 0; i < problem->demand_count; i++) {
        struct placement_demand row = problem->demand[i];
        double doubt = deviations / sqrt(fmax(totals[row.object], 1));
        if (replica_set_has(&held, (struct placement_replica){row.object, row.surrogate}))
            row.requests *= 1 + doubt;
        else if (!replica_set_has_object(&held, row.object))
            row.requests *= fmax(1 - doubt, LEAST_BELIEF);
        demand[(*count)++] = row;
    }
    for (size_t i = 0; i < kept->replica_count; i++) {
        struct placement_replica replica = kept->replicas[i];
        if (totals[replica.object] > 0)
            demand[(*count)++] =
                (struct placement_demand){replica.object, replica.surrogate, UNSEEN_REQUESTS};
    }
    replica_set_free(&held);
    free(totals);
    return demand;
}

/* The fall in cost_ms that moving one byte must bring. */
static double price_of_a_byte(const struct placement_problem *problem,
                              const struct placement_figures *kept)
{
    double requests = 0;
    for (size_t i = 0; i < problem->demand_count; i++)
        requests += problem->demand[i].requests;
    for (size_t i = 0; problem->spread_requests && i < problem->object_count; i++)
        requests += problem->spread_requests[i];
    /* A copy must save the requests at least as much waiting as its own transfer takes. */
    double transfer = requests > 0 ? 8 * 1000 / problem->bandwidth / requests : 0;
    return fmax(transfer, TURNOVER_PRICE * kept->cost_ms / fmax((double)kept->stored_bytes, 1));
}

static bool saves(double before, double after, double min_gain)
{
    return after < before * (1 - min_gain);
}

/* Cuts the proposal down to the changes that pay, and says whether those together are enough. */
static bool settle(struct placement_problem problem, const struct placement *kept, double min_gain,
                   struct placement *proposal, bool *worthwhile, struct error *error)
{
    size_t demand_count = 0;
    struct placement_demand *demand = doubt_demand(&problem, kept, &demand_count);
    if (!demand)
        return FAIL(error, "not enough memory for the demand of %zu objects", problem.object_count);
    problem.demand = demand;
    problem.demand_count = demand_count;
    problem.current = kept->replicas;
    problem.current_count = kept->replica_count;
    struct placement_figures before;
    bool settled =
        placement_evaluate(&problem, kept->replicas, kept->replica_count, &before, error) &&
        placement_settle(&problem, price_of_a_byte(&problem, &before), proposal, error);
    *worthwhile = settled && saves(before.cost_ms, proposal->cost_ms, min_gain);
    free(demand);
    return settled;
}

/* Whether `kept` gets another share of the requests than at first, or is further from the bound. */
static bool check_aged(struct placement_problem problem, const struct placement *kept,
                       struct steady_terms terms, bool *aged, struct error *error)
{
    problem.time_budget = terms.bound_time;
    struct placement_figures now;
    if (!placement_evaluate(&problem, kept->replicas, kept->replica_count, &now, error))
        return false;
    *aged =
        fabs(now.local_hit_ratio - terms.local_hit_ratio) > terms.min_gain * terms.local_hit_ratio;
    double bound_ms = 0;
    if (!*aged && !placement_bound(&problem, &bound_ms, error))
        return false;
    *aged = *aged || now.cost_ms > bound_ms * terms.cost_over_bound * (1 + terms.min_gain);
    return true;
}

/*
 * Most algorithms are far from the optimum, and give another layout for the slightest change of an
 * RTT. Taking each lucky one, or the good parts of each, would go on moving replicas under steady
 * traffic. So the algorithm's whole result has to beat `kept`, and by much unless `kept` has aged.
 */
static bool improve(const char *algorithm, const struct placement_problem *measured,
                    const struct placement_problem *calm, struct steady_terms terms,
                    struct placement *kept, struct error *error)
{
    struct placement_figures before;
    struct placement proposal;
    if (!placement_evaluate(calm, kept->replicas, kept->replica_count, &before, error) ||
        !placement_run(algorithm, calm, &proposal, error))
        return false;
    bool worthwhile = saves(before.cost_ms, proposal.cost_ms, terms.min_gain);
    bool working = true;
    if (worthwhile && terms.cost_over_bound > 0 &&
        !saves(before.cost_ms, proposal.cost_ms, BEYOND_LUCK))
        working = check_aged(*measured, kept, terms, &worthwhile, error);
    if (working && worthwhile)
        working = settle(*calm, kept, terms.min_gain, &proposal, &worthwhile, error);
    if (working && worthwhile) {
        placement_free(kept);
        *kept = proposal;
    } else {
        placement_free(&proposal);
    }
    return working;
}

static bool only_adds(const struct placement *kept, const struct placement *proposal)
{
    struct replica_set proposed = replica_set_make(proposal->replicas, proposal->replica_count);
    size_t i = 0;
    while (i < kept->replica_count && replica_set_has(&proposed, kept->replicas[i]))
        i++;
    replica_set_free(&proposed);
    return i == kept->replica_count;
}

/*
 * `auto` has priced its pushes already, and room that it leaves is the caches'. So one test is
 * left: a proposal that withdraws replicas must save a fair part of all that pushing saves.
 */
static bool revise_by_cost(const struct placement_problem *problem, double min_gain,
                           struct placement *kept, struct error *error)
{
    struct placement proposal;
    if (!placement_total_cost(problem, kept->replicas, kept->replica_count, &kept->total_cost_ms,
                              error) ||
        !placement_run(PLACEMENT_AUTO, problem, &proposal, error))
        return false;
    double at_stake = fmax(proposal.contest.no_push_cost_ms - proposal.total_cost_ms,
                           LEAST_STAKE * proposal.total_cost_ms);
    if (only_adds(kept, &proposal) ||
        kept->total_cost_ms - proposal.total_cost_ms > min_gain * at_stake) {
        placement_free(kept);
        *kept = proposal;
    } else {
        placement_free(&proposal);
    }
    return true;
}

static bool revise(const char *algorithm, const struct placement_problem *measured,
                   const struct placement_problem *calm, struct steady_terms terms, bool reviewing,
                   struct placement *placement, struct error *error)
{
    bool has_room = keep_current(calm, placement);
    if (strcmp(algorithm, PLACEMENT_AUTO) == 0)
        return !reviewing || revise_by_cost(calm, terms.min_gain, placement, error);
    bool is_first = placement->replica_count == calm->pin_count;
    return (!has_room || fill(algorithm, *calm, reviewing, placement, error)) &&
           (is_first || !reviewing || improve(algorithm, measured, calm, terms, placement, error));
}

void steady_forget(struct steady_memory *memory)
{
    placement_basis_free(&memory->basis);
    *memory = (struct steady_memory){0};
}

static uint64_t sum_listed(const struct placement_problem *problem, const uint64_t *keys)
{
    uint64_t sum = 0;
    for (size_t k = 0; k < problem->object_count; k++)
        sum += problem->objects[k].is_kept_fresh ? keys[k] : 0;
    return sum;
}

/*
 * No test of the gain can be silent for good: some layout's true gain lies just below any
 * threshold, and one sample in many lifts it over. Whether the traffic has changed has a clear
 * answer, so that is asked first. The basis stays fixed while resting, so a slow drift adds up.
 */
static bool begin_interval(struct steady_memory *memory, const struct placement_problem *calm,
                           struct steady_terms *terms, struct error *error)
{
    if (memory->phase == STEADY_RESTING) {
        struct placement_basis now;
        if (!placement_basis_take(&now, calm, terms->keys, error))
            return false;
        if (placement_basis_differs(&memory->basis, &now, terms->min_gain)) {
            steady_forget(memory);
            terms->cost_over_bound = 0; /* The layout has aged, whatever its figures say. */
        }
        placement_basis_free(&now);
    }
    if (memory->phase == STEADY_NEW)
        *memory = (struct steady_memory){.phase = STEADY_REVIEWING, .review_start = terms->now};
    return true;
}

static bool end_interval(struct steady_memory *memory, const struct placement_problem *calm,
                         struct steady_terms terms, struct error *error)
{
    if (memory->phase != STEADY_REVIEWING ||
        (terms.now - memory->review_start) / STEADY_REVIEW_HALF_LIVES < terms.half_life)
        return true;
    if (!placement_basis_take(&memory->basis, calm, terms.keys, error))
        return false;
    memory->phase = STEADY_RESTING;
    return true;
}

bool steady_place(const char *algorithm, const struct placement_problem *problem,
                  struct steady_terms terms, struct steady_memory *memory,
                  struct placement *placement, struct error *error)
{
    size_t count = problem->surrogate_count;
    int64_t *rtt = raise_rtts(problem->rtt, count * count, LEAST_PEER_RTT);
    int64_t *origin_rtt =
        raise_rtts(problem->origin_rtt, count * problem->origin_count, LEAST_ORIGIN_RTT);
    struct placement_problem calm = *problem;
    calm.rtt = rtt;
    calm.origin_rtt = origin_rtt;

    uint64_t listed = sum_listed(problem, terms.keys);
    if (strcmp(algorithm, PLACEMENT_AUTO) == 0 &&
        (memory->origin_weight != problem->origin_weight || memory->listed != listed))
        steady_forget(memory);

    *placement = (struct placement){0};
    bool placed = begin_interval(memory, &calm, &terms, error) &&
                  revise(algorithm, problem, &calm, terms, memory->phase == STEADY_REVIEWING,
                         placement, error) &&
                  end_interval(memory, &calm, terms, error);
    memory->origin_weight = problem->origin_weight;
    memory->listed = listed;
    placement->bound_ms = 0;
    if (!placed)
        placement_free(placement);
    free(rtt);
    free(origin_rtt);
    return placed;
}
