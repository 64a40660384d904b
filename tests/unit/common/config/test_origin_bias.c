#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/config/origin_bias.h"
#include "tests/unit/common/support.h"

static void expect_bias(const char *text, int64_t small, int64_t large)
{
    struct origin_bias bias;
    struct error error;
    assert_true(origin_bias_parse(text, &bias, &error));
    assert_int_equal(bias.small, small);
    assert_int_equal(bias.large, large);
}

TEST(one_time_holds_for_all_sizes_and_two_tell_them_apart)
{
    expect_bias("0", 0, 0);
    expect_bias("75ms", 75 * MILLISECOND, 75 * MILLISECOND);
    expect_bias("0 / 1h", 0, HOUR);
    expect_bias(ORIGIN_BIAS_DEFAULT, 10 * MILLISECOND, 100 * MILLISECOND);
}

TEST(a_slip_is_refused_with_its_cause)
{
    static const char *const refusals[][2] = {
        {"", "is not a time"},
        {"10ms/", "is not a time"},
        {"/10ms", "is not a time"},
        {"10/100ms", "\"10\""},
        {"1s/2s/3s", "is not a time"},
        {"10ms/2h", "at most 1h"},
        {"100ms/10ms", "small objects comes first"},
    };
    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        struct error error;
        assert_false(origin_bias_parse(refusals[i][0], &(struct origin_bias){0}, &error));
        assert_contains(error.message, refusals[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_time_holds_for_all_sizes_and_two_tell_them_apart),
        cmocka_unit_test(a_slip_is_refused_with_its_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
