/* The bound and `optimize` must enclose the optimum, and closely. */
#include <math.h>

#include "common/base/memory.h"
#include "controller/placement/bound/knapsack.h"
#include "controller/placement/bound/quick_prices.h"
#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

enum {
    TINY_PAIRS = 12,
    TINY_SURROGATES = 4
};

/* Tries every placement. Each is a number, with one group of bits for each object's holders. */
static double optimum_ms(const struct sample *sample)
{
    size_t count = sample->problem.surrogate_count;
    size_t objects = sample->problem.object_count;
    double costs[TINY_PAIRS][1 << TINY_SURROGATES] = {{0}};
    for (size_t k = 0; k < objects; k++)
        for (unsigned holders = 0; holders < 1U << count; holders++)
            costs[k][holders] = sample_cost_ms(sample, k, holders);
    double best = INFINITY;
    struct sample_layout layout = {{0}};
    for (unsigned all = 0; all < 1U << count * objects; all++) {
        double cost = 0;
        for (size_t k = 0; k < objects; k++) {
            layout.holders[k] = all >> k * count & ((1U << count) - 1);
            cost += costs[k][layout.holders[k]];
        }
        if (cost < best && sample_feasible(sample, &layout))
            best = cost;
    }
    return best;
}

static void draw_tiny(struct sample *sample, uint64_t seed)
{
    size_t surrogates = 1 + seed % TINY_SURROGATES;
    sample_draw(sample, seed, surrogates, 1 + seed / 4 % (TINY_PAIRS / surrogates));
    if (seed % 3 == 0)
        sample_pin(sample, seed);
    if (seed % 5 == 0)
        sample->problem.objective = PLACEMENT_BY_BYTES;
}

static double bound_ms(const struct sample *sample, size_t rounds)
{
    struct placement_problem problem = sample->problem;
    struct error error;
    double bound = NAN;
    problem.round_limit = rounds;
    assert_true(placement_bound(&problem, &bound, &error));
    return bound;
}

TEST(the_bound_is_never_above_the_optimum_whatever_the_budget)
{
    for (uint64_t seed = 0; seed < 400; seed++) {
        struct sample sample;
        draw_tiny(&sample, seed);
        double optimum = optimum_ms(&sample);
        const size_t budgets[] = {1, 5, 200};
        for (size_t i = 0; i < COUNT_OF(budgets); i++) {
            double bound = bound_ms(&sample, budgets[i]);
            if (!(bound >= 0 && bound <= optimum))
                fail_msg("seed %d: the bound is %.12g, the optimum %.12g", (int)seed, bound,
                         optimum);
        }
    }
}

/* With equal sizes a knapsack gains nothing by splitting objects, so little gap should remain. */
TEST(the_ascent_brings_the_bound_close_to_the_optimum)
{
    double optima = 0;
    double first_bounds = 0;
    double bounds = 0;
    for (uint64_t seed = 0; seed < 60; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 3, 4);
        for (size_t k = 0; k < 4; k++)
            sample.objects[k].size = 1000;
        for (size_t j = 0; j < 3; j++)
            sample.capacity[j] = 1000 * (int64_t)((seed + j * j) % 3);
        if (seed % 3 == 0)
            sample_pin(&sample, seed);
        optima += optimum_ms(&sample);
        first_bounds += bound_ms(&sample, 1);
        bounds += bound_ms(&sample, 200);
    }
    assert_true(first_bounds < 0.98 * optima);
    assert_true(bounds > 0.995 * optima);
}

/* On their own only large problems get these, and no search can check those. */
TEST(quick_prices_give_a_valid_bound_too)
{
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct sample sample;
        draw_tiny(&sample, seed);
        struct placement_budget budget = {.duration = INT64_MAX, .rounds = 1 + seed % 7};
        struct placement_model model;
        struct placement_ascent ascent;
        struct error error;
        assert_true(placement_model_build(&model, &sample.problem, &error));
        assert_true(placement_ascent_start(&ascent, &model, false, &error));
        assert_true(placement_quick_prices(&ascent, budget, &error));
        assert_true(placement_ascent_run(&ascent, budget, &error));
        assert_true(ascent.bound / 1000 <= optimum_ms(&sample));
        placement_ascent_free(&ascent);
        placement_model_free(&model);
    }
}

TEST(one_round_bounds_a_large_problem_closely)
{
    enum {
        OBJECTS = 13000
    };
    static struct placement_object objects[OBJECTS];
    static double requests[OBJECTS];
    struct sample sample;
    sample_draw(&sample, 3, SAMPLE_SURROGATES, 1);
    uint64_t seed = 1;
    for (size_t k = 0; k < OBJECTS; k++) {
        objects[k].size = INT64_C(100) << draw(&seed, 0, 7);
        requests[k] = pow((double)k + 1, -0.8);
    }
    for (size_t pair = 0; pair < COUNT_OF(sample.rtt); pair++)
        sample.rtt[pair] = sample.origin_rtt[pair % COUNT_OF(sample.origin_rtt)] =
            draw(&seed, 5000, 200000);
    for (size_t j = 0; j < SAMPLE_SURROGATES; j++)
        sample.capacity[j] = 500000 * (int64_t)(j + 1);
    sample.problem.objects = objects;
    sample.problem.object_count = OBJECTS;
    sample.problem.spread_requests = requests;
    sample.problem.demand_count = 0;
    sample.problem.round_limit = 25;
    struct placement placement;
    struct error error;
    assert_true(placement_run("optimize", &sample.problem, &placement, &error));
    assert_near(placement.cost_ms / placement.bound_ms, 1.005, 0.005);
    double first_bound = bound_ms(&sample, 1);
    assert_near(placement.cost_ms / first_bound, 1.01, 0.01);
    placement_free(&placement);
}

TEST(optimize_nearly_always_finds_the_optimum_of_a_tiny_problem)
{
    double optima = 0;
    double costs = 0;
    int misses = 0;
    for (uint64_t seed = 0; seed < 400; seed++) {
        struct sample sample;
        draw_tiny(&sample, seed);
        double optimum = optimum_ms(&sample);
        struct placement placement = sample_run(&sample, "optimize");
        assert_true(placement.bound_ms <= optimum && placement.cost_ms >= optimum - 1e-9);
        misses += placement.cost_ms > optimum + 1e-9;
        optima += optimum;
        costs += placement.cost_ms;
        placement_free(&placement);
    }
    assert_in_range(misses, 0, 20);
    assert_near(costs / optima, 1, 0.005);
}

TEST(the_bound_depends_on_the_problem_alone)
{
    struct sample sample;
    sample_draw(&sample, 3, 6, 30);
    sample.problem.skip_bound = false;
    double bound = bound_ms(&sample, sample.problem.round_limit);
    assert_true(bound > 0);
    for (size_t index = 0; placement_algorithm_name(index); index++) {
        struct placement placement = sample_run(&sample, placement_algorithm_name(index));
        assert_true(placement.bound_ms == bound && placement.cost_ms >= bound);
        placement_free(&placement);
    }
}

TEST(the_knapsack_cut_fills_the_capacity_exactly)
{
    for (uint64_t round = 0, seed = 1; round < 500; round++) {
        struct placement_knapsack_item items[30];
        size_t count = round % 31;
        double total = 0;
        for (size_t k = 0; k < count; k++) {
            items[k].density = (double)draw(&seed, 1, 8);
            items[k].size = (double)draw(&seed, 1, 5);
            total += items[k].size;
        }
        double capacity = (double)draw(&seed, 0, 60);
        struct placement_knapsack_cut cut = placement_knapsack_solve(items, count, capacity);
        double taken = 0;
        for (size_t k = 0; k < count; k++)
            if (items[k].density >= cut.density)
                taken += items[k].size * (items[k].density == cut.density ? cut.share : 1);
        assert_true(cut.share >= 0 && cut.share <= 1);
        assert_near(taken, fmin(capacity, total), 1e-9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_bound_is_never_above_the_optimum_whatever_the_budget),
        cmocka_unit_test(the_ascent_brings_the_bound_close_to_the_optimum),
        cmocka_unit_test(quick_prices_give_a_valid_bound_too),
        cmocka_unit_test(one_round_bounds_a_large_problem_closely),
        cmocka_unit_test(optimize_nearly_always_finds_the_optimum_of_a_tiny_problem),
        cmocka_unit_test(the_bound_depends_on_the_problem_alone),
        cmocka_unit_test(the_knapsack_cut_fills_the_capacity_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
