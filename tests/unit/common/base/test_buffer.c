#include "common/base/buffer.h"
#include "tests/unit/common/support.h"

TEST(a_buffer_stays_terminated_while_it_grows)
{
    struct buffer buffer = {0};
    assert_string_equal(buffer_span(&buffer).data, "");
    for (size_t length = 1; length < 1100; length++) {
        buffer_append_text(&buffer, "x");
        assert_int_equal(strlen(buffer.data), length);
    }
    buffer_format(&buffer, "%05000d", 1);
    assert_int_equal(buffer.length, 6099);
    assert_string_equal(buffer.data + 6097, "01");
    buffer_free(&buffer);
}

TEST(consuming_drops_the_front_and_clearing_keeps_the_memory)
{
    struct buffer buffer = {0};
    buffer_append_text(&buffer, "head ");
    buffer_append_number(&buffer, 0);
    buffer_append_number(&buffer, INT64_MAX);
    buffer_consume(&buffer, 5);
    assert_string_equal(buffer.data, "09223372036854775807");
    buffer_clear(&buffer);
    assert_string_equal(buffer.data, "");
    assert_true(buffer.capacity > 0);
    buffer_free(&buffer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_buffer_stays_terminated_while_it_grows),
        cmocka_unit_test(consuming_drops_the_front_and_clearing_keeps_the_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
