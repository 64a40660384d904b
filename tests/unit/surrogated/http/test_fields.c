#include <ctype.h>

#include "surrogated/http/fields.h"
#include "tests/unit/unit.h"

enum {
    LONGEST = 40
};

static bool accepts(struct span line, bool is_reply)
{
    struct field item;
    return fields_add_line(&(struct fields){.items = &item}, line, is_reply);
}

TEST(each_byte_is_judged_at_each_place_of_a_name_and_of_a_value)
{
    for (size_t length = 1; length <= LONGEST; length++) {
        for (size_t case_number = 0; case_number < length * 256; case_number++) {
            int byte = (int)(case_number % 256);
            char line[LONGEST + 2] = "x:";
            memset(line + 2, 'a', length);
            line[2 + case_number / 256] = (char)byte;
            assert_int_equal(accepts((struct span){line, length + 2}, false),
                             byte == '\t' || (byte >= ' ' && byte != 0x7f));
            assert_int_equal(field_is_token((struct span){line + 2, length}),
                             isalnum(byte) || (byte && strchr("!#$%&'*+-.^_`|~", byte)));
        }
    }
}

TEST(a_line_needs_a_name_and_a_colon_and_only_a_reply_may_part_them)
{
    assert_true(accepts(SPAN("a:"), false));
    assert_true(accepts(SPAN("a \t: b"), true));
    assert_false(accepts(SPAN("a : b"), false));
    for (int is_reply = 0; is_reply <= 1; is_reply++) {
        assert_false(accepts(SPAN("a"), is_reply));
        assert_false(accepts(SPAN(": b"), is_reply));
        assert_false(accepts(SPAN("a b: c"), is_reply));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_byte_is_judged_at_each_place_of_a_name_and_of_a_value),
        cmocka_unit_test(a_line_needs_a_name_and_a_colon_and_only_a_reply_may_part_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
