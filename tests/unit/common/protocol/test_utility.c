#include <math.h>

#include "common/protocol/utility.h"
#include "tests/unit/common/support.h"

TEST(utility_follows_the_ratio_of_uploads_to_downloads)
{
    assert_near(utility_of(0, 5), 0, 0);
    assert_near(utility_of(5, 5), 0.5, 1e-15);
    assert_near(utility_of(1732051, 1000000), 2.0 / 3, 1e-6); /* tan(pi/3) is the root of 3 */
    assert_near(utility_of(1, 9) + utility_of(9, 1), 1, 1e-15);
    assert_true(utility_of(INT64_MAX, 1) <= 1);
}

TEST(utility_is_one_without_downloads_and_undefined_without_traffic)
{
    assert_near(utility_of(1, 0), 1, 0);
    assert_true(isnan(utility_of(0, 0)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(utility_follows_the_ratio_of_uploads_to_downloads),
        cmocka_unit_test(utility_is_one_without_downloads_and_undefined_without_traffic),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
