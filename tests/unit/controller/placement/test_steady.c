/*
 * Placement at the interval, over long runs. With a number as its argument it takes that many
 * seeds, and prints the figures of docs/research/placement-algorithms.md.
 */
#include <math.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/traffic.h"

enum {
    /* The first review, and the interval that fills any room which its last change left. */
    WARM_UP = STEADY_REVIEW_HALF_LIVES * TRAFFIC_HALF_LIFE + 2,
    STEADY_INTERVALS = 580,
    NEVER = 120,
    HOT_OBJECTS = 5
};

static const struct traffic_kind kinds[] = {
    {.skew = 0.8, .requests = 3}, {.skew = 0.8, .requests = 30}, {.skew = 0.8, .requests = 30000},
    {.skew = 0, .requests = 3},   {.skew = 0, .requests = 30},   {.skew = 0, .requests = 30000},
};

static size_t seeds = 1;
static bool prints_figures;

static size_t run_count(void)
{
    return seeds * COUNT_OF(kinds);
}

static struct traffic_kind kind_of(size_t algorithm, size_t run)
{
    struct traffic_kind kind = kinds[run % COUNT_OF(kinds)];
    kind.algorithm = placement_algorithm_name(algorithm);
    kind.seed = 1001 * algorithm + run + run / COUNT_OF(kinds);
    return kind;
}

static bool is_sparse(struct traffic_kind kind)
{
    return kind.requests < 10;
}

static int count_moves(struct traffic *traffic, int intervals)
{
    int moves = 0;
    for (int interval = 0; interval < intervals; interval++)
        moves += traffic_step(traffic);
    return moves;
}

static void steady_traffic_moves_nothing_after_the_first_review(void **state)
{
    (void)state;
    int all_moves = 0;
    for (size_t algorithm = 0; placement_algorithm_name(algorithm); algorithm++) {
        for (size_t first = 0; first < COUNT_OF(kinds); first++) {
            int early = 0;
            int late = 0;
            double cost = 0;
            for (size_t run = first; run < run_count(); run += COUNT_OF(kinds)) {
                struct traffic traffic;
                traffic_start(&traffic, kind_of(algorithm, run));
                early += count_moves(&traffic, WARM_UP);
                late += count_moves(&traffic, STEADY_INTERVALS);
                cost += traffic_cost_ms(&traffic) / traffic_fresh_cost_ms(&traffic);
                traffic_free(&traffic);
            }
            if (prints_figures || late)
                print_message(
                    "%-13s Zipf %.1f, %5.0f requests: %3d moves in the warm-up, %d after it; "
                    "cost %.2f\n",
                    placement_algorithm_name(algorithm), kinds[first].skew, kinds[first].requests,
                    early, late, cost / (double)seeds);
            all_moves += late;
        }
    }
    assert_int_equal(all_moves, 0);
}

/* As in traffic that never comes to rest. The sparsest counts are the easiest to be fooled by. */
static void a_review_that_never_ends_seldom_moves_anything(void **state)
{
    (void)state;
    int intervals = 0;
    int moves = 0;
    for (size_t algorithm = 0; placement_algorithm_name(algorithm); algorithm++) {
        for (size_t run = 0; run < run_count(); run++) {
            struct traffic traffic;
            traffic_start(&traffic, kind_of(algorithm, run));
            if (!is_sparse(traffic.kind))
                continue;
            count_moves(&traffic, WARM_UP);
            for (int interval = 0; interval < 50; interval++, intervals++) {
                steady_forget(&traffic.memory);
                moves += traffic_step(&traffic);
            }
            traffic_free(&traffic);
        }
    }
    if (prints_figures)
        print_message("%d moves in %d intervals\n", moves, intervals);
    assert_in_range(moves, 0, intervals / 8);
}

/* The objects from `first` on get more requests at i: `times` double its usual number. */
static void heat(struct traffic *traffic, size_t i, size_t first, double times)
{
    for (size_t k = first; k < first + HOT_OBJECTS; k++)
        traffic->rates[k][i] += times * 2 * traffic->kind.requests / HOT_OBJECTS;
}

static size_t favourites_of(size_t i)
{
    return TRAFFIC_OBJECTS - (i + 1) * HOT_OBJECTS;
}

static void heat_one_set(struct traffic *traffic)
{
    for (size_t i = 0; i < traffic->surrogate_count; i++)
        heat(traffic, i, favourites_of(0), 1);
}

static void heat_another_set(struct traffic *traffic)
{
    for (size_t i = 0; i < traffic->surrogate_count; i++) {
        heat(traffic, i, favourites_of(0), -1);
        heat(traffic, i, favourites_of(1), 1);
    }
}

static void give_each_its_favourites(struct traffic *traffic)
{
    for (size_t i = 0; i < traffic->surrogate_count; i++)
        heat(traffic, i, favourites_of(i), 1);
}

/* No object's total changes, and no surrogate's. */
static void pass_favourites_on(struct traffic *traffic)
{
    for (size_t i = 0; i < traffic->surrogate_count; i++) {
        heat(traffic, i, favourites_of(i), -1);
        heat(traffic, i, favourites_of((i + 1) % traffic->surrogate_count), 1);
    }
}

static void isolate_the_last(struct traffic *traffic)
{
    size_t last = TRAFFIC_SURROGATES - 1;
    heat_one_set(traffic);
    heat(traffic, last, favourites_of(0), 1);
    for (size_t i = 0; i < last; i++)
        traffic->rtt[i][last] = traffic->rtt[last][i] = 200 * MILLISECOND;
}

static void add_surrogate(struct traffic *traffic)
{
    traffic->surrogate_count++;
}

static void set_peer_rtts(struct traffic *traffic, int64_t rtt)
{
    for (size_t i = 0; i < TRAFFIC_SURROGATES; i++)
        for (size_t j = 0; j < TRAFFIC_SURROGATES; j++)
            traffic->rtt[i][j] = rtt;
}

static void join_peers(struct traffic *traffic)
{
    heat_one_set(traffic);
    set_peer_rtts(traffic, 2 * MILLISECOND);
}

static void part_peers(struct traffic *traffic)
{
    set_peer_rtts(traffic, 200 * MILLISECOND);
}

struct change {
    const char *name;
    void (*prepare)(struct traffic *traffic);
    void (*make)(struct traffic *traffic);
    int patience; /* intervals */
};

/*
 * The intervals until the layout has half of the gain that the algorithm would get from the true
 * demand. 0 if that gain is under a fifth of the cost, as where the algorithm ignores what changed.
 */
static int time_to_follow(struct traffic_kind kind, const struct change *change)
{
    struct traffic traffic;
    traffic_start(&traffic, kind);
    change->prepare(&traffic);
    count_moves(&traffic, WARM_UP + TRAFFIC_HALF_LIFE);
    double usual = fmax(traffic_cost_ms(&traffic) / traffic_fresh_cost_ms(&traffic), 1);
    change->make(&traffic);
    double stale = traffic_cost_ms(&traffic);
    double fresh = usual * traffic_fresh_cost_ms(&traffic);
    int intervals = 0;
    while (fresh < 0.8 * stale && traffic_cost_ms(&traffic) > (stale + fresh) / 2 &&
           intervals < NEVER) {
        traffic_step(&traffic);
        intervals++;
    }
    traffic_free(&traffic);
    return intervals;
}

static void a_real_change_is_followed(void **state)
{
    const struct change *change = *state;
    int taken[NEVER + 1] = {0};
    int cases = 0;
    for (size_t algorithm = 0; placement_algorithm_name(algorithm); algorithm++) {
        for (size_t run = 0; run < run_count(); run++) {
            struct traffic_kind kind = kind_of(algorithm, run);
            int intervals = is_sparse(kind) ? 0 : time_to_follow(kind, change);
            taken[intervals]++;
            cases += intervals > 0;
        }
    }
    int in_time = 0;
    for (int intervals = 1; intervals <= NEVER; intervals++) {
        in_time += intervals <= change->patience ? taken[intervals] : 0;
        if (prints_figures && taken[intervals])
            print_message("%s: %d of %d cases took %d intervals\n", change->name, taken[intervals],
                          cases, intervals);
    }
    assert_true(cases >= 5);
    /* Among many seeds, a light one may hide the gain in its noise. */
    assert_in_range(cases - in_time, 0, cases / 50);
}

/* From one interval to the next, this is far too little to tell from chance. */
static void a_slow_drift_is_followed(void **state)
{
    (void)state;
    struct traffic traffic;
    traffic_start(&traffic, (struct traffic_kind){"optimize", .skew = 0.8, .requests = 300});
    count_moves(&traffic, WARM_UP);
    for (int interval = 0; interval < STEADY_INTERVALS; interval++) {
        for (size_t i = 0; i < traffic.surrogate_count; i++)
            heat(&traffic, i, favourites_of(0), 0.1 / STEADY_INTERVALS);
        traffic_step(&traffic);
    }
    assert_true(traffic_cost_ms(&traffic) < 1.15 * traffic_fresh_cost_ms(&traffic));
    traffic_free(&traffic);
}

int main(int count, char **arguments)
{
    prints_figures = count > 1;
    if (prints_figures)
        seeds = MAX(strtoul(arguments[1], NULL, 10), 1);
    static struct change changes[] = {
        {"a new hot set", heat_one_set, heat_another_set, 2 * TRAFFIC_HALF_LIFE},
        {"a shift between surrogates", give_each_its_favourites, pass_favourites_on, WARM_UP},
        {"a new surrogate", isolate_the_last, add_surrogate, 2 * TRAFFIC_HALF_LIFE},
        {"changed RTTs", join_peers, part_peers, 2},
    };
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(steady_traffic_moves_nothing_after_the_first_review),
        cmocka_unit_test(a_review_that_never_ends_seldom_moves_anything),
        cmocka_unit_test_prestate(a_real_change_is_followed, &changes[0]),
        cmocka_unit_test_prestate(a_real_change_is_followed, &changes[1]),
        cmocka_unit_test_prestate(a_real_change_is_followed, &changes[2]),
        cmocka_unit_test_prestate(a_real_change_is_followed, &changes[3]),
        cmocka_unit_test(a_slow_drift_is_followed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
