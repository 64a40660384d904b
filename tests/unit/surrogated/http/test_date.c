#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/http/date.h"
#include "tests/unit/unit.h"

#define IN_2026 (INT64_C(1790000000) * SECOND)

static int64_t seconds_of(const char *text)
{
    int64_t time;
    return date_parse(span_of(text), IN_2026, &time) ? time / SECOND : -1;
}

TEST(the_three_formats_give_one_time)
{
    assert_int_equal(seconds_of("Sun, 09 Sep 2001 01:46:40 GMT"), 1000000000);
    assert_int_equal(seconds_of("Sunday, 09-Sep-01 01:46:40 GMT"), 1000000000);
    assert_int_equal(seconds_of("Sun Sep  9 01:46:40 2001"), 1000000000);
}

TEST(a_short_year_is_at_most_fifty_years_ahead)
{
    assert_int_equal(seconds_of("Friday, 01-Jan-76 00:00:00 GMT"),
                     seconds_of("Wed, 01 Jan 2076 00:00:00 GMT"));
    assert_int_equal(seconds_of("Friday, 01-Jan-77 00:00:00 GMT"),
                     seconds_of("Sat, 01 Jan 1977 00:00:00 GMT"));
}

TEST(anything_else_is_no_date)
{
    static const char *const texts[] = {
        "",
        "0",
        "Sun, 09 Sep 2001 01:46:40 UTC",
        "Sun, 09 Sep 2001 01:46:40 GMT ",
        "Sun, 9 Sep 2001 01:46:40 GMT",
        "Sun, 09 Sep 01 01:46:40 GMT",
        "Sun, 31 Sep 2001 01:46:40 GMT",
        "Sun, 09 Sep 2001 24:46:40 GMT",
        "2001-09-09T01:46:40Z",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(seconds_of(texts[i]), -1);
}

TEST(a_date_is_written_in_the_preferred_format)
{
    struct buffer text = {0};
    date_write_field(&text, 1000000000 * SECOND + 999999);
    assert_string_equal(text.data, "Date: Sun, 09 Sep 2001 01:46:40 GMT\r\n");
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_three_formats_give_one_time),
        cmocka_unit_test(a_short_year_is_at_most_fifty_years_ahead),
        cmocka_unit_test(anything_else_is_no_date),
        cmocka_unit_test(a_date_is_written_in_the_preferred_format),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
