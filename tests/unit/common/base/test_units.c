#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "tests/unit/common/support.h"

struct reading {
    const char *text;
    int64_t value;
};

TEST(sizes_are_powers_of_1024_however_they_are_spelled)
{
    static const struct reading sizes[] = {
        {"0", 0},           {"4096", 4096},    {"7B", 7},         {"512M", 512 * MIB},
        {"1k", KIB},        {"2GiB", 2 * GIB}, {"2 GB", 2 * GIB}, {"1.5G", 1536 * MIB},
        {"3t", 3072 * GIB},
    };
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        int64_t bytes = -1;
        struct error error;
        assert_true(units_parse_size(sizes[i].text, &bytes, &error));
        assert_int_equal(bytes, sizes[i].value);
    }
}

TEST(a_bad_size_is_refused)
{
    static const char *const texts[] = {"",    "G",    "-1",  "1,5G", "1.2.3",    ".",
                                        "1e3", "0x10", "inf", "5 X",  "9999999T", "1G1"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        int64_t bytes = 0;
        struct error error;
        assert_false(units_parse_size(texts[i], &bytes, &error));
        assert_contains(error.message, "is not a size");
    }
}

TEST(a_time_needs_a_unit_unless_it_is_zero)
{
    static const struct reading times[] = {
        {"0", 0},           {"500ms", 500 * MILLISECOND}, {"30s", 30 * SECOND},
        {"5m", 5 * MINUTE}, {"5 min", 5 * MINUTE},        {"1.5h", 90 * MINUTE},
        {"2d", 2 * DAY},
    };
    int64_t time = -1;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        assert_true(units_parse_time(times[i].text, &time, &error));
        assert_int_equal(time, times[i].value);
    }
    assert_false(units_parse_time("30", &time, &error));
    assert_contains(error.message, "\"30\" is not a time");
    assert_false(units_parse_time("-1s", &time, &error));
    assert_false(units_parse_time("99999999999d", &time, &error));
}

TEST(sizes_are_rounded_for_reading)
{
    assert_string_equal(units_format_size(0).text, "0 B");
    assert_string_equal(units_format_size(1023).text, "1023 B");
    assert_string_equal(units_format_size(KIB).text, "1.0 KiB");
    assert_string_equal(units_format_size(MIB - 1).text, "1.0 MiB");
    assert_string_equal(units_format_size(1536 * KIB).text, "1.5 MiB");
    assert_string_equal(units_format_size(INT64_MAX).text, "8192.0 PiB");
}

TEST(a_formatted_time_parses_back)
{
    static const struct reading times[] = {
        {"0s", 0},
        {"1500ms", 1500 * MILLISECOND},
        {"90s", 90 * SECOND},
        {"2d", 2 * DAY},
        {"25h", 25 * HOUR},
        {"5m", 5 * MINUTE},
        {"0.050ms", 50},
        {"1.001ms", 1001},
    };
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        int64_t time = -1;
        struct error error;
        assert_string_equal(units_format_time(times[i].value).text, times[i].text);
        assert_true(units_parse_time(times[i].text, &time, &error));
        assert_int_equal(time, times[i].value);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_powers_of_1024_however_they_are_spelled),
        cmocka_unit_test(a_bad_size_is_refused),
        cmocka_unit_test(a_time_needs_a_unit_unless_it_is_zero),
        cmocka_unit_test(sizes_are_rounded_for_reading),
        cmocka_unit_test(a_formatted_time_parses_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
