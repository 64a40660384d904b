#include "common/base/span.h"
#include "tests/unit/common/support.h"

#define assert_span(actual, literal) assert_true(span_equal(actual, SPAN(literal)))

TEST(comparisons_respect_the_length_and_fold_ascii_only)
{
    assert_true(span_equal((struct span){0}, SPAN("")));
    assert_false(span_equal(SPAN("a\0b"), SPAN("a\0c")));
    assert_true(span_equal_nocase(SPAN("AZ-az"), SPAN("az-AZ")));
    assert_false(span_equal_nocase(SPAN("["), SPAN("{")));
    assert_false(span_equal_nocase(SPAN("\xc9"), SPAN("\xe9")));
    assert_false(span_starts_with((struct span){"abc", 2}, SPAN("abc")));
    assert_false(span_starts_with(SPAN("abc"), SPAN("AB")));
    assert_true(span_starts_with_nocase(SPAN("abc"), SPAN("AB")));
}

TEST(any_two_bytes_compare_alike_at_any_place_of_a_long_text)
{
    for (size_t place = 0; place < 19; place++) {
        char a[] = "Content-Type: TEXT/";
        char b[] = "content-TYPE: text/";
        for (int pair = 0; pair < 256 * 256; pair++) {
            a[place] = (char)(pair / 256);
            b[place] = (char)(pair % 256);
            assert_int_equal(ascii_equal_nocase(a, b, sizeof a - 1),
                             ascii_lower(a[place]) == ascii_lower(b[place]));
        }
    }
}

TEST(cutting_and_trimming_stop_at_the_ends)
{
    struct span rest = SPAN("a,, b\t");
    assert_span(span_cut(&rest, ','), "a");
    assert_span(span_cut(&rest, ','), "");
    assert_span(span_trim(span_cut(&rest, ',')), "b");
    assert_span(rest, "");
    assert_span(span_cut(&rest, ','), "");
    assert_span(span_trim(SPAN(" \t ")), "");
    assert_span(span_skip(SPAN("ab"), 3), "");
}

TEST(a_number_is_digits_up_to_the_largest_int64)
{
    int64_t number = 0;
    assert_true(span_to_number(SPAN("09223372036854775807"), &number));
    assert_int_equal(number, INT64_MAX);
    assert_false(span_to_number(SPAN("9223372036854775808"), &number));
    assert_false(span_to_number(SPAN(""), &number));
    assert_false(span_to_number(SPAN("+1"), &number));
    assert_false(span_to_number(SPAN("1:"), &number));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(comparisons_respect_the_length_and_fold_ascii_only),
        cmocka_unit_test(any_two_bytes_compare_alike_at_any_place_of_a_long_text),
        cmocka_unit_test(cutting_and_trimming_stop_at_the_ends),
        cmocka_unit_test(a_number_is_digits_up_to_the_largest_int64),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
