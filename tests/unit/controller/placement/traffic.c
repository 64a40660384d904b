#include "tests/unit/controller/placement/traffic.h"

#include <math.h>

#include "common/base/clock.h"
#include "tests/unit/common/support.h"

#define INTERVAL (10 * MINUTE)

enum {
    MEAN_SIZE = 10000,
    CAPACITY = 10 * MEAN_SIZE,
    PAIRS = TRAFFIC_OBJECTS * TRAFFIC_SURROGATES
};

/* It points into itself, so it must not move. */
struct posed {
    struct placement_problem problem;
    int64_t capacity[TRAFFIC_SURROGATES];
    int64_t total_capacity[TRAFFIC_SURROGATES];
    int64_t rtt[TRAFFIC_SURROGATES * TRAFFIC_SURROGATES];
    int64_t origin_rtt[TRAFFIC_SURROGATES];
    uint64_t keys[TRAFFIC_OBJECTS]; /* the index in struct traffic */
    struct placement_object objects[TRAFFIC_OBJECTS];
    struct placement_demand demand[PAIRS];
    struct placement_replica current[PAIRS];
};

static double uniform(uint64_t *chance)
{
    return (double)draw(chance, 1, INT32_MAX) / 0x1p31;
}

/* From a mean of 30 on, a rounded normal stands in. */
static double poisson(uint64_t *chance, double mean)
{
    if (mean >= 30) {
        double radius = sqrt(-2 * mean * log(uniform(chance)));
        return fmax(round(mean + radius * cos(2 * M_PI * uniform(chance))), 0);
    }
    double least = exp(-mean);
    double product = uniform(chance);
    int count = 0;
    for (; product > least; count++)
        product *= uniform(chance);
    return count;
}

void traffic_start(struct traffic *traffic, struct traffic_kind kind)
{
    *traffic = (struct traffic){
        .surrogate_count = TRAFFIC_SURROGATES - 1,
        .kind = kind,
        .chance = kind.seed,
        .terms = {.min_gain = 0.05, .half_life = TRAFFIC_HALF_LIFE * INTERVAL},
    };
    uint64_t *chance = &traffic->chance;
    for (size_t i = 0; i < TRAFFIC_SURROGATES; i++) {
        traffic->origin_rtt[i] = draw(chance, 60, 120) * MILLISECOND;
        for (size_t j = 0; j < i; j++)
            traffic->rtt[i][j] = traffic->rtt[j][i] = draw(chance, 10, 50) * MILLISECOND;
    }
    double sum = 0;
    for (int rank = 1; rank <= TRAFFIC_OBJECTS; rank++)
        sum += pow(rank, -kind.skew);
    for (size_t k = 0; k < TRAFFIC_OBJECTS; k++) {
        traffic->sizes[k] = kind.seed % 2 ? llround(1000 * pow(36, uniform(chance))) : MEAN_SIZE;
        for (size_t i = 0; i < TRAFFIC_SURROGATES; i++)
            traffic->rates[k][i] = kind.requests * pow((double)k + 1, -kind.skew) / sum;
    }
}

void traffic_free(struct traffic *traffic)
{
    steady_forget(&traffic->memory);
}

static void pose_objects(struct posed *posed, const struct traffic *traffic,
                         const double requests[][TRAFFIC_SURROGATES])
{
    struct placement_problem *problem = &posed->problem;
    double totals[TRAFFIC_OBJECTS] = {0};
    for (size_t k = 0; k < TRAFFIC_OBJECTS; k++) {
        for (size_t i = 0; i < traffic->surrogate_count; i++)
            totals[k] += requests[k][i];
        if (totals[k] <= 0)
            continue;
        size_t place = problem->object_count++;
        for (; place > 0 && totals[posed->keys[place - 1]] < totals[k]; place--)
            posed->keys[place] = posed->keys[place - 1];
        posed->keys[place] = k;
    }
    for (uint32_t index = 0; index < problem->object_count; index++) {
        size_t k = posed->keys[index];
        posed->objects[index].size = traffic->sizes[k];
        for (uint32_t i = 0; i < traffic->surrogate_count; i++) {
            if (requests[k][i] > 0)
                posed->demand[problem->demand_count++] =
                    (struct placement_demand){index, i, requests[k][i]};
            if (traffic->layout.holds[k][i])
                posed->current[problem->current_count++] = (struct placement_replica){index, i};
        }
    }
}

static void pose(struct posed *posed, const struct traffic *traffic,
                 const double requests[][TRAFFIC_SURROGATES])
{
    size_t count = traffic->surrogate_count;
    *posed = (struct posed){0};
    posed->problem = (struct placement_problem){
        .surrogate_count = count,
        .capacity = posed->capacity,
        .total_capacity = posed->total_capacity,
        .rtt = posed->rtt,
        .origin_count = 1,
        .origin_rtt = posed->origin_rtt,
        .objects = posed->objects,
        .demand = posed->demand,
        .current = posed->current,
        .bandwidth = 1e8,
        .round_limit = 20,
        .skip_bound = true,
    };
    for (size_t i = 0; i < count; i++) {
        posed->capacity[i] = CAPACITY;
        posed->total_capacity[i] = INT64_C(2) * CAPACITY;
        posed->origin_rtt[i] = traffic->origin_rtt[i];
        for (size_t j = 0; j < count; j++)
            posed->rtt[i * count + j] = traffic->rtt[i][j];
    }
    pose_objects(posed, traffic, requests);
}

static void jitter(int64_t *rtts, size_t count, uint64_t *chance)
{
    for (size_t i = 0; i < count; i++)
        rtts[i] = rtts[i] * draw(chance, 950, 1100) / 1000;
}

static struct placement_figures evaluate(const struct posed *posed,
                                         const struct placement_replica *replicas, size_t count)
{
    struct placement_figures figures;
    struct error error;
    if (!placement_evaluate(&posed->problem, replicas, count, &figures, &error))
        fail_msg("%s", error.message);
    return figures;
}

/* What the placement's record would tell later intervals. */
static void record(struct traffic *traffic, const struct posed *posed,
                   const struct placement *placement)
{
    struct placement_figures figures =
        evaluate(posed, placement->replicas, placement->replica_count);
    assert_true(figures.feasible);
    double bound_ms = 0;
    struct error error;
    assert_true(placement_bound(&posed->problem, &bound_ms, &error));
    traffic->terms.cost_over_bound = bound_ms > 0 ? figures.cost_ms / bound_ms : 0;
    traffic->terms.local_hit_ratio = figures.local_hit_ratio;
}

/* Sets known[k] if k had been asked for before. */
static void draw_requests(struct traffic *traffic, bool *known)
{
    for (size_t k = 0; k < TRAFFIC_OBJECTS; k++) {
        for (size_t i = 0; i < traffic->surrogate_count; i++) {
            known[k] |= traffic->counts[k][i] > 0;
            traffic->counts[k][i] = traffic->counts[k][i] * exp2(-1.0 / TRAFFIC_HALF_LIFE) +
                                    poisson(&traffic->chance, traffic->rates[k][i]);
        }
    }
}

bool traffic_step(struct traffic *traffic)
{
    size_t count = traffic->surrogate_count;
    bool known[TRAFFIC_OBJECTS] = {0};
    draw_requests(traffic, known);
    const struct traffic *observed = traffic;
    struct posed posed;
    pose(&posed, observed, observed->counts);
    posed.problem.smooth_demand = true;
    jitter(posed.rtt, count * count, &traffic->chance);
    jitter(posed.origin_rtt, count, &traffic->chance);

    traffic->terms.now += INTERVAL;
    struct steady_terms terms = traffic->terms;
    terms.keys = posed.keys;
    struct placement placement;
    struct error error;
    if (!steady_place(traffic->kind.algorithm, &posed.problem, terms, &traffic->memory, &placement,
                      &error))
        fail_msg("%s: %s", traffic->kind.algorithm, error.message);
    struct traffic_layout layout = {0};
    for (size_t entry = 0; entry < placement.replica_count; entry++) {
        struct placement_replica replica = placement.replicas[entry];
        layout.holds[posed.keys[replica.object]][replica.surrogate] = true;
    }
    bool moved = false;
    for (size_t k = 0; k < TRAFFIC_OBJECTS; k++)
        moved |= known[k] &&
                 memcmp(layout.holds[k], traffic->layout.holds[k], sizeof layout.holds[k]) != 0;
    if (memcmp(&layout, &traffic->layout, sizeof layout) != 0)
        record(traffic, &posed, &placement);
    traffic->layout = layout;
    placement_free(&placement);
    return moved;
}

double traffic_cost_ms(const struct traffic *traffic)
{
    struct posed posed;
    pose(&posed, traffic, traffic->rates);
    return evaluate(&posed, posed.current, posed.problem.current_count).cost_ms;
}

double traffic_fresh_cost_ms(const struct traffic *traffic)
{
    struct posed posed;
    pose(&posed, traffic, traffic->rates);
    struct placement placement;
    struct error error;
    assert_true(placement_run(traffic->kind.algorithm, &posed.problem, &placement, &error));
    double cost_ms = placement.cost_ms;
    placement_free(&placement);
    return cost_ms;
}
