#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "surrogated/http/chunked.h"
#include "tests/unit/unit.h"

/* Feeds the text in pieces of `step` bytes, and leaves in `text` what was not used. */
static enum chunked_status decode(struct span *text, size_t step, struct buffer *body)
{
    struct chunked decoder = {0};
    enum chunked_status status = CHUNKED_MORE;
    while (text->length && status == CHUNKED_MORE) {
        size_t length = step < text->length ? step : text->length;
        struct span piece = {text->data, length};
        struct span data;
        while ((status = chunked_decode(&decoder, &piece, &data)) == CHUNKED_DATA)
            buffer_append_span(body, data);
        *text = span_skip(*text, length - piece.length);
    }
    return status;
}

TEST(any_split_gives_the_same_body_and_the_same_end)
{
    const struct span whole =
        SPAN("00A ; a=\"b\"\r\n0123\r\n6789\r\n1\r\nx\r\n0\r\nT: v\r\n\r\nGET");
    for (size_t step = 1; step <= whole.length; step++) {
        struct span text = whole;
        struct buffer body = {0};
        assert_int_equal(decode(&text, step, &body), CHUNKED_END);
        assert_string_equal(body.data, "0123\r\n6789x");
        assert_true(span_equal(text, SPAN("GET")));
        buffer_free(&body);
    }
}

TEST(what_readers_could_differ_on_is_invalid)
{
    static const char *const texts[] = {
        "\r\n",
        "1\na\r\n",
        "1;\nx\r\na\r\n",
        "1\r\na\n0",
        "1\r\nab",
        "-1\r\n",
        "1 2\r\n",
        "1 \r\na",
        "0\r\nT: v\n\n",
        "0\r\n T\r\n",
        "10000000000000000\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct span text = span_of(texts[i]);
        struct buffer body = {0};
        assert_int_equal(decode(&text, 1, &body), CHUNKED_INVALID);
        buffer_free(&body);
    }
}

TEST(an_endless_extension_is_invalid)
{
    struct buffer endless = {0};
    buffer_format(&endless, "1;%20000s", "");
    struct span text = buffer_span(&endless);
    assert_int_equal(decode(&text, 100, &(struct buffer){0}), CHUNKED_INVALID);
    buffer_free(&endless);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_split_gives_the_same_body_and_the_same_end),
        cmocka_unit_test(what_readers_could_differ_on_is_invalid),
        cmocka_unit_test(an_endless_extension_is_invalid),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
