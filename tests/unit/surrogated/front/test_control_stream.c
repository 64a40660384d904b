#include "common/base/buffer.h"
#include "surrogated/front/quic/control_stream.h"
#include "tests/unit/unit.h"

#define START "\0\4\0" /* of a control stream, with its SETTINGS */
#define UPDATE "\x80\x0f\x07\0"

/* In pieces of every size. `updates` has "ID=VALUE;" for each, and "bad;" for each fault. */
static void expect(struct span input, struct span passed, const char *updates)
{
    for (size_t step = 1; step <= input.length; step++) {
        struct control_reader reader = {0};
        struct buffer bytes = {0};
        struct buffer found = {0};
        for (size_t at = 0; at < input.length; at += step) {
            struct span piece = {input.data + at,
                                 step < input.length - at ? step : input.length - at};
            struct control_item item;
            for (enum control_finding finding; (finding = control_read(&reader, &piece, &item));)
                if (finding == CONTROL_BYTES)
                    buffer_append_span(&bytes, item.bytes);
                else if (finding == CONTROL_UPDATE)
                    buffer_format(&found, "%d=%.*s;", (int)item.stream_id, SPAN_ARGS(item.bytes));
                else
                    buffer_append_text(&found, "bad;");
        }
        assert_true(span_equal(buffer_span(&bytes), passed));
        assert_string_equal(buffer_span(&found).data, updates);
        buffer_free(&bytes);
        buffer_free(&found);
    }
}

TEST(updates_are_taken_out_and_only_the_settings_pass)
{
    expect(SPAN(START UPDATE "\4\x08u=1\7\1\0" UPDATE "\2\x41\0"), SPAN(START), "8=u=1;256=;");
}

TEST(numbers_may_be_longer_than_they_need)
{
    expect(SPAN("\x40\0\4\0\xc0\0\0\0\0\x0f\x07\0\x40\2\4i"), SPAN("\x40\0\4\0"), "4=i;");
}

TEST(other_streams_and_an_update_before_the_settings_are_left_to_nghttp3)
{
    expect(SPAN("\2\4\0" UPDATE "\1\0"), SPAN("\2\4\0" UPDATE "\1\0"), "");
    expect(SPAN("\0" UPDATE "\1\0"), SPAN("\0" UPDATE "\1\0"), "");
}

TEST(an_update_without_a_whole_id_and_a_misplaced_frame_are_bad)
{
    expect(SPAN(START UPDATE "\0" UPDATE "\1\x40"), SPAN(START), "bad;bad;");
    expect(SPAN(START "\4\0\0\1a\x21\0"), SPAN(START), "bad;bad;");
}

TEST(a_very_long_update_is_left_out_and_the_next_is_read)
{
    struct buffer input = {0};
    buffer_append_span(&input, SPAN(START UPDATE "\x40\x64"));
    memset(buffer_extend(&input, 100), 4, 100);
    buffer_append_span(&input, SPAN(UPDATE "\2\0i"));
    expect(buffer_span(&input), SPAN(START), "0=i;");
    buffer_free(&input);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(updates_are_taken_out_and_only_the_settings_pass),
        cmocka_unit_test(numbers_may_be_longer_than_they_need),
        cmocka_unit_test(other_streams_and_an_update_before_the_settings_are_left_to_nghttp3),
        cmocka_unit_test(an_update_without_a_whole_id_and_a_misplaced_frame_are_bad),
        cmocka_unit_test(a_very_long_update_is_left_out_and_the_next_is_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
