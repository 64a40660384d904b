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

TEST(dates_of_ten_thousand_years_agree_with_the_c_library)
{
    const int64_t year_0 = INT64_C(-62167219200);
    const int64_t year_10000 = INT64_C(253402300800);
    struct buffer text = {0};
    for (int64_t seconds = year_0; seconds < year_10000; seconds += 13 * DAY / SECOND - 7) {
        buffer_clear(&text);
        date_write_field(&text, seconds * SECOND);
        text.data[text.length - strlen("\r\n")] = '\0';
        assert_int_equal(seconds_of(text.data + strlen("Date: ")), seconds);
    }
    buffer_free(&text);
    assert_int_equal(seconds_of("Tue, 29 Feb 2000 23:59:60 GMT"), 951868800);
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
        "Sun, 00 Sep 2001 01:46:40 GMT",
        "Mon, 29 Feb 2100 01:46:40 GMT",
        "Sun, 32 Dec 2001 01:46:40 GMT",
        "Sun, 09 Sep 2001 24:46:40 GMT",
        "2001-09-09T01:46:40Z",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(seconds_of(texts[i]), -1);
}

TEST(a_date_with_any_byte_replaced_or_missing_is_none)
{
    static const char *const texts[] = {"Sun, 09 Sep 2001 01:46:40 GMT",
                                        "Sunday, 09-Sep-01 01:46:40 GMT",
                                        "Sun Sep  9 01:46:40 2001"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        for (size_t place = 0; texts[i][place]; place++) {
            char *text = memory_copy_text(texts[i]);
            text[place] = '_';
            assert_int_equal(seconds_of(text), -1);
            text[place] = '\0';
            assert_int_equal(seconds_of(text), -1);
            free(text);
        }
    }
    assert_int_equal(seconds_of("sUN, 09 sEP 2001 01:46:40 gmt"), 1000000000);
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
        cmocka_unit_test(dates_of_ten_thousand_years_agree_with_the_c_library),
        cmocka_unit_test(anything_else_is_no_date),
        cmocka_unit_test(a_date_with_any_byte_replaced_or_missing_is_none),
        cmocka_unit_test(a_date_is_written_in_the_preferred_format),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
