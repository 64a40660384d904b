#include "common/base/clock.h"
#include "common/cost/neighbourhood.h"
#include "tests/unit/unit.h"

TEST(an_object_of_the_mean_size_pays_the_weight_times_the_origins_rtt)
{
    struct toll toll = toll_make(0.5, 100 * MILLISECOND, 10000);
    assert_float_equal(toll_for(toll, 10000), 50 * MILLISECOND, 1);
    assert_float_equal(toll_for(toll, 40000), 200 * MILLISECOND, 1);
    assert_float_equal(toll_for(toll, 0), 10 * MILLISECOND, 1);
    assert_float_equal(toll_for(toll, INT64_MAX), MINUTE, 1);
    assert_float_equal(toll_for(toll_make(0.5, 0, 10000), 40000), 40 * MILLISECOND, 1);
    assert_float_equal(toll_for(toll_make(0, SECOND, 0), GIB), 0, 0);
}

TEST(a_size_class_is_near_its_sizes_and_on_their_side_of_the_bias)
{
    for (int64_t size = 4; size < 1024 * GIB; size += 1 + size / 37) {
        int64_t middle = size_class_middle(size_class_of(size));
        assert_int_equal(size_class_of(middle), size_class_of(size));
        assert_in_range(middle, size * 3 / 4, size * 5 / 4);
    }
    for (int64_t size = 24 * KIB - 2; size < 24 * KIB + 2; size++)
        assert_int_equal(origin_bias_is_large(size_class_middle(size_class_of(size))),
                         origin_bias_is_large(size));
    assert_int_equal(size_class_of(0), 1);
    assert_int_equal(size_class_of(INT64_MAX), SIZE_CLASS_COUNT - 1);
}

TEST(a_detour_is_worth_the_toll_unless_a_bias_is_named)
{
    struct source_rule rule = {.toll = {.per_byte = 1}, .bias = {10, 100}};
    uint8_t size_class = size_class_of(40960);
    assert_true(source_rule_prefers_peer(&rule, size_class, 41960, 1000));
    assert_false(source_rule_prefers_peer(&rule, size_class, 41961, 1000));
    rule.has_bias = true;
    assert_true(source_rule_prefers_peer(&rule, size_class, 1100, 1000));
    assert_false(source_rule_prefers_peer(&rule, size_class, 1101, 1000));
}

TEST(the_bandwidth_is_the_median_of_those_that_are_measured)
{
    assert_float_equal(cost_bandwidth((double[]){0, 9000, 10, 0, 30}, 5), 30, 0);
    assert_float_equal(cost_bandwidth((double[]){10, 0, 30}, 3), 20, 0);
    assert_float_equal(cost_bandwidth((double[]){0}, 1), COST_ASSUMED_BANDWIDTH, 0);
}

TEST(only_a_count_beyond_chance_is_an_excess)
{
    assert_float_equal(cost_excess(110, 100), 0, 0);
    assert_true(cost_excess(200, 100) > 50 && cost_excess(200, 100) < 100);
}

/* They are on a line, at 0, 10 and 50. A byte takes 1 to send, and a miss at the origin 100 + 20.
 */
TEST(a_copy_saves_what_the_next_best_source_would_cost)
{
    struct neighbourhood line = {
        .count = 3,
        .toll = {.least = 20},
        .bandwidth = 8 * SECOND,
        .members = {{1, 100, {0, 10, 50}}, {2, 100, {10, 0, 40}}, {3, 100, {50, 40, 0}}},
    };
    const struct saving expected[] = {{120 + 7, 2 * (120 - 10) + 3 * (120 - 50)},
                                      {10 + 7, 0},
                                      {50 + 7, 2 * (40 - 10)},
                                      {10 + 7, 0}};
    for (uint32_t peers = 0; peers < 4; peers++) {
        struct saving saving = neighbourhood_saving(&line, peers << 1 | 1, 7);
        assert_float_equal(saving.own, expected[peers].own, 0.001);
        assert_float_equal(saving.others, expected[peers].others, 0.001);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_object_of_the_mean_size_pays_the_weight_times_the_origins_rtt),
        cmocka_unit_test(a_size_class_is_near_its_sizes_and_on_their_side_of_the_bias),
        cmocka_unit_test(a_detour_is_worth_the_toll_unless_a_bias_is_named),
        cmocka_unit_test(the_bandwidth_is_the_median_of_those_that_are_measured),
        cmocka_unit_test(only_a_count_beyond_chance_is_an_excess),
        cmocka_unit_test(a_copy_saves_what_the_next_best_source_would_cost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
