/* The preference for leaving replicas where they are. */
#include <math.h>

#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

static struct placement_figures figures_of(const struct sample *sample,
                                           const struct placement *placement)
{
    struct placement_figures figures;
    struct error error;
    assert_true(placement_evaluate(&sample->problem, placement->replicas, placement->replica_count,
                                   &figures, &error));
    return figures;
}

static double total_of(const struct sample *sample, const struct placement *placement, double price)
{
    return placement->cost_ms + price * (double)figures_of(sample, placement).moved_bytes;
}

static struct placement settled(const struct sample *sample, const char *algorithm, double price)
{
    struct placement placement = sample_run(sample, algorithm);
    struct error error;
    assert_true(placement_settle(&sample->problem, price, &placement, &error));
    sample_check(sample, &placement);
    return placement;
}

static void make_current(struct sample *sample, const struct placement *placement)
{
    sample->problem.current = placement->replicas;
    sample->problem.current_count = placement->replica_count;
}

TEST(the_result_is_made_of_both_layouts_and_no_worse_than_either)
{
    int better_than_both = 0;
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 1 + seed % 6, 1 + seed % 19);
        struct placement current = sample_run(&sample, "random");
        make_current(&sample, &current);
        /* The current layout may since have lost its room, or lack a new pin. */
        if (seed % 4 == 0)
            sample.capacity[0] /= 2;
        if (seed % 5 == 0)
            sample_pin(&sample, seed);
        double price = seed % 7 ? pow(10, -(double)(seed % 7)) : 0;
        struct placement proposed = sample_run(&sample, "utility");
        struct placement result = settled(&sample, "utility", price);

        double limit = total_of(&sample, &proposed, price);
        if (figures_of(&sample, &current).feasible)
            limit = fmin(limit, current.cost_ms);
        assert_true(total_of(&sample, &result, price) <= limit + 1e-9);
        better_than_both += total_of(&sample, &result, price) < limit - 1e-6;
        struct sample_layout old = sample_layout_of(current.replicas, current.replica_count);
        struct sample_layout new = sample_layout_of(proposed.replicas, proposed.replica_count);
        struct sample_layout mix = sample_layout_of(result.replicas, result.replica_count);
        for (size_t k = 0; k < sample.problem.object_count; k++)
            assert_int_equal(mix.holders[k] & ~(old.holders[k] | new.holders[k]), 0);
        placement_free(&current);
        placement_free(&proposed);
        placement_free(&result);
    }
    assert_true(better_than_both > 100);
}

/* One surrogate with room for one of two objects. The swap saves 2.2 ms and moves 1,000 bytes. */
TEST(a_swap_is_made_only_if_it_gains_more_than_its_price)
{
    struct sample sample = {
        .capacity = {1000},
        .origin_rtt = {10000},
        .objects = {{.size = 1000}, {.size = 1000}},
        .spread = {40, 60},
        .requests = {{40}, {60}},
    };
    sample.problem = (struct placement_problem){
        .surrogate_count = 1,
        .capacity = sample.capacity,
        .rtt = sample.rtt,
        .origin_count = 1,
        .origin_rtt = sample.origin_rtt,
        .object_count = 2,
        .objects = sample.objects,
        .spread_requests = sample.spread,
        .bandwidth = 8e6,
        .current = &(struct placement_replica){0, 0},
        .current_count = 1,
        .skip_bound = true,
    };
    struct placement swapped = settled(&sample, "popularity", 0.0021);
    struct placement kept = settled(&sample, "popularity", 0.0023);
    assert_int_equal(swapped.replicas[0].object, 1);
    assert_int_equal(kept.replicas[0].object, 0);

    struct error error;
    assert_false(placement_settle(&sample.problem, NAN, &kept, &error));
    assert_contains(error.message, "price");
    placement_free(&swapped);
    placement_free(&kept);
}

TEST(noise_in_the_demand_neither_moves_nor_drops_anything)
{
    int64_t unsettled_bytes = 0;
    for (uint64_t seed = 0, stream = 1; seed < 60; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 5, 25);
        struct placement current = sample_run(&sample, "optimize");
        make_current(&sample, &current);
        for (size_t entry = 0; entry < sample.problem.demand_count; entry++) {
            struct placement_demand *demand = &sample.demand[entry];
            double noise = demand->requests * (double)draw(&stream, -20, 20) / 1000;
            demand->requests += noise;
            sample.requests[demand->object][demand->surrogate] += noise;
        }
        struct placement proposed = sample_run(&sample, "optimize");
        /* Moving a tenth of what the fleet holds would have to save the whole cost. */
        double price = current.cost_ms / (double)(1 + figures_of(&sample, &current).stored_bytes);
        struct placement result = settled(&sample, "optimize", 10 * price);
        unsettled_bytes += figures_of(&sample, &proposed).moved_bytes;
        assert_int_equal(figures_of(&sample, &result).moved_bytes, 0);
        assert_true(result.replica_count >= current.replica_count);
        placement_free(&current);
        placement_free(&proposed);
        placement_free(&result);
    }
    assert_true(unsettled_bytes > 0);
}

TEST(old_replicas_do_not_take_the_room_that_hybrid_gave_to_the_cache)
{
    for (uint64_t seed = 0; seed < 50; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 3, 20);
        struct placement current = sample_run(&sample, "random");
        make_current(&sample, &current);
        struct placement result = settled(&sample, "hybrid", 1e-4);
        struct sample_layout layout = sample_layout_of(result.replicas, result.replica_count);
        for (size_t j = 0; j < 3; j++)
            assert_true((double)sample_used(&sample, &layout, j) <=
                        result.static_shares[j] * (double)sample.capacity[j] + 1e-6);
        placement_free(&current);
        placement_free(&result);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_result_is_made_of_both_layouts_and_no_worse_than_either),
        cmocka_unit_test(a_swap_is_made_only_if_it_gains_more_than_its_price),
        cmocka_unit_test(noise_in_the_demand_neither_moves_nor_drops_anything),
        cmocka_unit_test(old_replicas_do_not_take_the_room_that_hybrid_gave_to_the_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
