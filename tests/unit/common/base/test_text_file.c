#include "common/base/memory.h"
#include "common/base/text_file.h"
#include "tests/unit/common/support.h"

static bool read_bytes(struct span bytes, size_t limit, struct buffer *text, struct error *error)
{
    struct scratch file = scratch_file(bytes);
    bool valid = text_file_read(file.path, limit, text, error);
    unlink(file.path);
    return valid;
}

static void assert_text(struct span bytes, const char *expected)
{
    struct buffer text = {0};
    struct error error;
    assert_true(read_bytes(bytes, bytes.length, &text, &error));
    assert_string_equal(text.data, expected);
    assert_int_equal(text.length, strlen(expected));
    buffer_free(&text);
}

TEST(every_marked_encoding_gives_the_same_text)
{
    const char *expected = "\xc3\xa9\n";
    assert_text(SPAN("\xc3\xa9\n"), expected);
    assert_text(SPAN("\xef\xbb\xbf\xc3\xa9\r\n"), expected);
    assert_text(SPAN("\xff\xfe\xe9\0\r\0\n\0"), expected);
    assert_text(SPAN("\xfe\xff\0\xe9\0\n"), expected);
    assert_text(SPAN("\xff\xfe\0\0\xe9\0\0\0\n\0\0\0"), expected);
    assert_text(SPAN("\0\0\xfe\xff\0\0\0\xe9\0\0\0\n"), expected);
}

TEST(all_line_ends_become_lf)
{
    assert_text(SPAN("a\r\nb\rc\n\r\nd\r"), "a\nb\nc\n\nd\n");
}

TEST(an_empty_file_is_empty_text)
{
    assert_text(SPAN(""), "");
    assert_text(SPAN("\xff\xfe"), "");
}

TEST(a_long_file_is_converted_to_its_end)
{
    struct buffer bytes = {0};
    struct buffer expected = {0};
    buffer_append_span(&bytes, SPAN("\xff\xfe"));
    for (int i = 0; i < 20000; i++) {
        buffer_append_span(&bytes, SPAN("\xac\x20"));
        buffer_append_span(&expected, SPAN("\xe2\x82\xac"));
    }
    assert_text(buffer_span(&bytes), expected.data);
    buffer_free(&bytes);
    buffer_free(&expected);
}

TEST(what_is_not_text_is_refused)
{
    const struct span files[] = {SPAN("a\0b\0"), SPAN("\xff\xfex"), SPAN("\xef\xbb\xbf\xe9!")};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct buffer text = {0};
        struct error error;
        assert_false(read_bytes(files[i], 100, &text, &error));
        assert_contains(error.message, "save it as UTF-8");
        assert_null(text.data);
    }
}

TEST(a_file_over_the_limit_is_refused)
{
    struct buffer text = {0};
    struct error error;
    assert_false(read_bytes(SPAN("12345"), 4, &text, &error));
    assert_contains(error.message, "larger than 4 B");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_marked_encoding_gives_the_same_text),
        cmocka_unit_test(all_line_ends_become_lf),
        cmocka_unit_test(an_empty_file_is_empty_text),
        cmocka_unit_test(a_long_file_is_converted_to_its_end),
        cmocka_unit_test(what_is_not_text_is_refused),
        cmocka_unit_test(a_file_over_the_limit_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
