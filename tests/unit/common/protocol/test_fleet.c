#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "tests/unit/common/support.h"

TEST(a_name_is_safe_in_urls_and_fields)
{
    static const char *const refused[] = {"",    "..",       "-a",  "a b",
                                          "a/b", "origin:a", "a\n", "\xc3\xa9"};
    struct error error;
    assert_true(fleet_check_name("9th.Paris_edge-1", &error));
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(fleet_check_name(refused[i], &error));

    char *name = memory_format("%0*d", FLEET_MAX_NAME + 1, 0);
    assert_true(fleet_check_name(name + 1, &error));
    assert_false(fleet_check_name(name, &error));
    assert_contains(error.message, "up to 63");
    free(name);
}

TEST(a_replica_is_charged_its_head_its_path_and_whole_blocks)
{
    assert_int_equal(fleet_static_charge(0, 0, 2), 768);
    assert_int_equal(fleet_static_charge(1000, 0, 64), 1768);
    assert_int_equal(fleet_static_charge(1000, 100, 2), 1384);
    assert_int_equal(fleet_static_charge(0, 0, 1024), 768 + 1920);
    assert_int_equal(fleet_static_charge(8193, 0, 2), 3 * 4096 + 64 + 768);
    assert_in_range(fleet_static_charge(0, INT64_MAX, 2), 256 * KIB, 257 * KIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_name_is_safe_in_urls_and_fields),
        cmocka_unit_test(a_replica_is_charged_its_head_its_path_and_whole_blocks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
