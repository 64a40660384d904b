/* The bound must never exceed the optimum, and must not be uselessly far below it. */
#include <math.h>

#include "controller/placement/bound.h"
#include "controller/placement/knapsack.h"
#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

/* Tries every placement. Each is a number, with one group of bits for each object's holders. */
static double optimum_ms(const struct sample *sample)
{
    size_t count = sample->problem.surrogate_count;
    double best = INFINITY;
    for (unsigned all = 0; all < 1U << count * sample->problem.object_count; all++) {
        bool fits = true;
        for (size_t j = 0; fits && j < count; j++) {
            int64_t used = 0;
            for (size_t k = 0; k < sample->problem.object_count; k++)
                used += (all >> (k * count + j) & 1) * sample->objects[k].size;
            fits = used <= sample->capacity[j];
        }
        if (!fits)
            continue;
        double cost = 0;
        for (size_t k = 0; k < sample->problem.object_count; k++)
            cost += sample_cost_ms(sample, k, all >> k * count & ((1U << count) - 1));
        best = fmin(best, cost);
    }
    return best;
}

static double bound_ms(const struct sample *sample, uint64_t work)
{
    struct placement_model model;
    struct error error;
    double bound = NAN;
    assert_true(placement_model_build(&model, &sample->problem, &error));
    assert_true(placement_ascend(&model, work, &bound, &error));
    placement_model_free(&model);
    return bound / 1000;
}

TEST(the_bound_is_never_above_the_optimum_whatever_the_budget)
{
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct sample sample;
        size_t surrogates = 1 + seed % 4;
        sample_draw(&sample, seed, surrogates, 1 + seed / 4 % (12 / surrogates));
        double optimum = optimum_ms(&sample);
        const uint64_t budgets[] = {0, 1000, PLACEMENT_BOUND_WORK};
        for (size_t i = 0; i < sizeof budgets / sizeof *budgets; i++) {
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
        optima += optimum_ms(&sample);
        first_bounds += bound_ms(&sample, 0);
        bounds += bound_ms(&sample, PLACEMENT_BOUND_WORK);
    }
    assert_true(first_bounds < 0.9 * optima);
    assert_true(bounds > 0.995 * optima);
}

TEST(the_bound_depends_on_the_problem_alone)
{
    struct sample sample;
    sample_draw(&sample, 3, 6, 30);
    struct placement first;
    struct placement second;
    struct error error;
    assert_true(placement_run("il2p", &sample.problem, &first, &error));
    assert_true(placement_run("lat-cdn", &sample.problem, &second, &error));
    assert_true(first.bound_ms > 0 && first.cost_ms != second.cost_ms);
    assert_true(first.bound_ms == second.bound_ms);
    assert_true(first.bound_ms == bound_ms(&sample, PLACEMENT_BOUND_WORK));
    placement_free(&first);
    placement_free(&second);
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
        cmocka_unit_test(the_bound_depends_on_the_problem_alone),
        cmocka_unit_test(the_knapsack_cut_fills_the_capacity_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
