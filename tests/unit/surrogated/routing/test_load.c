#include <math.h>

#include "common/base/clock.h"
#include "surrogated/routing/load.h"
#include "tests/unit/common/support.h"

TEST(a_spike_sheds_nothing)
{
    struct load_meter meter = {0};
    for (int second = 0; second < 200; second++)
        assert_near(load_meter_add(&meter, second % 20 < 2 ? 1 : 0.6, second * SECOND), 0, 0);
    assert_near(load_meter_add(&meter, 1, HOUR), 0, 0);
    assert_near(load_meter_add(&meter, NAN, HOUR + SECOND), 0, 0);
    assert_true(meter.smoothed >= 0);
}

TEST(overload_sheds_in_steps_but_never_all_and_rest_undoes_it)
{
    struct load_meter meter = {0};
    int second = 0;
    for (; second < 10; second++)
        load_meter_add(&meter, 1, second * SECOND);
    assert_near(meter.shed, 0.2, 0.1);
    for (; second < 600; second++)
        load_meter_add(&meter, 1, second * SECOND);
    assert_near(meter.shed, 0.95, 1e-9);
    for (; second < 900; second++)
        load_meter_add(&meter, 0, second * SECOND);
    assert_near(meter.shed, 0, 0);
}

/* Clients follow `shed` six seconds late: a ping and the default TTL. */
TEST(the_share_settles_without_swinging_back)
{
    for (int tenths = 9; tenths < 100; tenths++) {
        struct load_meter meter = {0};
        double shed[600] = {0};
        double load = 0;
        for (int second = 6; second < 600; second++) {
            load = tenths / 10.0 * (1 - shed[second - 6]);
            shed[second] = load_meter_add(&meter, load, second * SECOND);
            assert_true(shed[second] >= shed[second - 1]);
        }
        assert_near(load, 0.75, 0.101);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_spike_sheds_nothing),
        cmocka_unit_test(overload_sheds_in_steps_but_never_all_and_rest_undoes_it),
        cmocka_unit_test(the_share_settles_without_swinging_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
