#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/config/settings_file.h"
#include "tests/unit/common/support.h"

/* Notes each call, and refuses anything named "bad". */
static bool note(void *context, const char *section, const char *key, const char *value,
                 struct error *error)
{
    if (strcmp(key ? key : section, "bad") == 0)
        return FAIL(error, "is refused");
    if (key)
        buffer_format(context, "%s/%s=<%s>", section, key, value);
    else
        buffer_format(context, "[%s]", section);
    return true;
}

static bool read_text(const char *text, struct buffer *calls, struct error *error)
{
    struct scratch file = scratch_file(span_of(text));
    bool valid = settings_file_read(file.path, note, calls, error);
    unlink(file.path);
    return valid;
}

static void assert_calls(const char *text, const char *expected)
{
    struct buffer calls = {0};
    struct error error;
    assert_true(read_text(text, &calls, &error));
    assert_string_equal(buffer_span(&calls).data, expected);
    buffer_free(&calls);
}

TEST(sections_and_keys_come_in_order)
{
    assert_calls("", "");
    assert_calls("Top-Key = 1\n[ site a ]\n[site b]\nx=2\nx: 3",
                 "/top_key=<1>[site a][site b]site b/x=<2>site b/x=<3>");
}

TEST(a_mark_line_ends_and_indentation_make_no_difference)
{
    assert_calls("\xef\xbb\xbf# note\r\na = 1\r\n\r\n    b = 2\r\n\t; note\r\n", "/a=<1>/b=<2>");
    assert_calls("a = 1\n\vb = 2\n\f c = 3\n\f[d]\n", "/a=<1>/b=<2>/c=<3>[d]");
}

TEST(comments_end_a_value_unless_they_are_quoted)
{
    assert_calls("a = x # note\nb = x ; note\nc = # note\n", "/a=<x>/b=<x>/c=<>");
    assert_calls("a = x#y\nb = x;y\nc = http://h:1/?q=2\n", "/a=<x#y>/b=<x;y>/c=<http://h:1/?q=2>");
    assert_calls("a = \"x # y\" # note\nb = ' x '\nc = \"\"\n", "/a=<x # y>/b=< x >/c=<>");
    assert_calls("a = \"x ; y\" ; note\nb = it's\n", "/a=<x ; y>/b=<it's>");
}

TEST(a_long_section_name_is_kept_whole)
{
    char *text = memory_format("[%0100d]\nk = v\n", 7);
    char *expected = memory_format("[%0100d]%0100d/k=<v>", 7, 7);
    assert_calls(text, expected);
    free(expected);
    free(text);
}

TEST(a_long_line_is_read_whole_or_refused)
{
    struct buffer calls = {0};
    struct error error;
    for (int width = 150; width < 20000; width *= 2) {
        char *text = memory_format("k = %0*d\n", width, 7);
        buffer_clear(&calls);
        if (read_text(text, &calls, &error))
            assert_int_equal(calls.length, strlen("/k=<>") + (size_t)width);
        else
            assert_contains(error.message, ":1: the line is longer than");
        assert_int_equal(calls.length > 0, width < (HAVE_DECL_INI_MAX_LINE ? 16000 : 190));
        free(text);
    }
    buffer_free(&calls);
}

TEST(the_first_fault_is_reported_with_its_line)
{
    static const char *const cases[][2] = {
        {"a = 1\n\nBad = 2\nnonsense\n", ":3: Bad: is refused"},
        {"# note\n[bad]\na = 1\n", ":2: [bad]: is refused"},
        {"a = 1\nnonsense\nbad = 2\n", ":2: expected \"key = value\""},
        {"[open\n", ":1: expected \"key = value\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer calls = {0};
        struct error error;
        assert_false(read_text(cases[i][0], &calls, &error));
        assert_contains(error.message, cases[i][1]);
        buffer_free(&calls);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sections_and_keys_come_in_order),
        cmocka_unit_test(a_mark_line_ends_and_indentation_make_no_difference),
        cmocka_unit_test(comments_end_a_value_unless_they_are_quoted),
        cmocka_unit_test(a_long_section_name_is_kept_whole),
        cmocka_unit_test(a_long_line_is_read_whole_or_refused),
        cmocka_unit_test(the_first_fault_is_reported_with_its_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
