#include "common/base/buffer.h"
#include "common/base/json_size.h"
#include "tests/unit/common/support.h"

/* How many times its length a long list of that item counts as. */
static double factor_of(const char *item)
{
    struct buffer text = {0};
    for (int i = 0; i < 1000; i++)
        buffer_format(&text, "%c%s", i ? ',' : '[', item);
    buffer_append_text(&text, "]");
    double factor = (double)json_size_of(buffer_span(&text)) / (double)text.length;
    buffer_free(&text);
    return factor;
}

TEST(an_ordinary_list_counts_as_its_length)
{
    assert_near(factor_of("{\"path\":\"/images/1234.png\"}"), 1, 0);
    assert_near(factor_of("{\"path\":\"/1234\",\"size\":1000,\"requests\":5}"), 1, 0);
    assert_near(factor_of("\"10.0.0.0/8\""), 1, 0);
}

TEST(tiny_values_count_as_more)
{
    assert_near(factor_of("{}"), 5.5, 0.01);
    assert_near(factor_of("[]"), 3.5, 0.01);
    assert_near(factor_of("\"\""), 2.5, 0.01);
    assert_near(factor_of("0"), 1.25, 0.01);
}

TEST(what_stands_in_a_string_is_no_value)
{
    assert_near(factor_of("\"{{{{\\\"{{{{\""), 1, 0);
    assert_true(factor_of("\"\\\\\",{},{},{}") > 3);
}

TEST(a_text_may_end_anywhere)
{
    assert_int_equal(json_size_of(SPAN("")), 0);
    assert_int_equal(json_size_of(SPAN("\"cut off\\")), 9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ordinary_list_counts_as_its_length),
        cmocka_unit_test(tiny_values_count_as_more),
        cmocka_unit_test(what_stands_in_a_string_is_no_value),
        cmocka_unit_test(a_text_may_end_anywhere),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
