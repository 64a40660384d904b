#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/http/reply_reader.h"
#include "tests/unit/unit.h"

#define OK "HTTP/1.1 200 OK\r\n"
#define CHUNKED "Transfer-Encoding: chunked\r\n\r\n"

static bool note_step(struct reply_reader *reader, struct span *input, struct buffer *story)
{
    struct response *response;
    struct span data;
    for (;;) {
        enum reply_step step = reply_reader_next(reader, input, &response, &data);
        if (step == REPLY_INTERIM || step == REPLY_HEAD) {
            buffer_format(story, "%d ", response->status);
            free(response);
        } else if (step == REPLY_DATA) {
            buffer_append_span(story, data);
        } else {
            buffer_append_text(story, step == REPLY_INVALID ? "<invalid>"
                                      : step == REPLY_MORE  ? ""
                                      : reader->is_reusable ? "<keep>"
                                                            : "<close>");
            return step == REPLY_MORE;
        }
    }
}

/* The story has the statuses, the body, the ending, and what is left over after a valid reply. */
static void expect_in_pieces(struct span text, size_t step, bool answers_head, const char *expected)
{
    struct reply_reader reader = {.answers_head = answers_head};
    struct buffer story = {0};
    for (bool wants_more = true; wants_more && text.length;) {
        size_t length = step < text.length ? step : text.length;
        struct span piece = {text.data, length};
        wants_more = note_step(&reader, &piece, &story);
        text = span_skip(text, length - piece.length);
    }
    buffer_append_span(&story, reader.fault ? SPAN("") : text);
    buffer_append_text(&story, reply_reader_ends_by_closing(&reader) ? "<until closed>" : "");
    assert_string_equal(story.data, expected);
    buffer_free(&story);
    reply_reader_free(&reader);
}

static void expect(const char *text, bool answers_head, const char *expected)
{
    for (size_t step = 1; step <= strlen(text); step++)
        expect_in_pieces(span_of(text), step, answers_head, expected);
}

TEST(each_framing_ends_where_it_says)
{
    static const char *const cases[][2] = {
        {OK "Content-Length: 2\r\n\r\nabcd", "200 ab<keep>cd"},
        {OK "Content-Length: 0\r\n\r\nx", "200 <keep>x"},
        {"HTTP/1.1 200 OK\nContent-Length: 1\n\nab", "200 a<keep>b"},
        {OK CHUNKED "1\r\na\r\n2  \r\nbc\r\n0\r\nT: v\r\n\r\nx", "200 abc<keep>x"},
        {OK "\r\nab", "200 ab<until closed>"},
        {OK "Transfer-Encoding: other\r\n\r\nab", "200 ab<until closed>"},
        {"HTTP/1.1 304 \r\nContent-Length: 9\r\n\r\n", "304 <keep>"},
        {"HTTP/1.1 304 \r\n" CHUNKED, "304 <keep>"},
        {"HTTP/1.1 100 \r\n\r\nHTTP/1.1 103 \r\nLink: x\r\n\r\nHTTP/1.1 204 \r\n\r\n",
         "100 103 204 <keep>"},
        {"HTTP/1.1 101 \r\nContent-Length: 0\r\n\r\nab", "101 ab<until closed>"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect(cases[i][0], false, cases[i][1]);
}

TEST(the_reply_to_a_head_has_no_body)
{
    expect(OK "Content-Length: 2\r\n\r\nab", true, "200 <keep>ab");
    expect(OK CHUNKED, true, "200 <keep>");
    expect(OK "\r\n", true, "200 <keep>");
}

TEST(a_connection_in_doubt_is_not_used_again)
{
    static const char *const cases[][2] = {
        {OK "Connection: x, Close\r\nContent-Length: 1\r\n\r\na", "200 a<close>"},
        {"HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\na", "200 a<close>"},
        {"HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 1\r\n\r\na", "200 a<keep>"},
        {"HTTP/1.0 200 OK\r\nConnection: keep-alive\r\n" CHUNKED "0\r\n\r\n", "200 <close>"},
        {OK "Transfer-Encoding: other\r\nContent-Length: 1\r\n\r\na", "200 a<close>"},
        {"HTTP/1.1 204 \r\nContent-Length: 5\r\n\r\n", "204 <close>"},
        {"HTTP/1.1 204 \r\n" CHUNKED, "204 <close>"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect(cases[i][0], false, cases[i][1]);
}

TEST(what_readers_could_differ_on_is_invalid)
{
    static const char *const cases[][2] = {
        {"SSH-2.0", "<invalid>"},
        {"\r\n" OK "\r\n", "<invalid>"},
        {"HTTP/2 200\r\n\r\n", "<invalid>"},
        {OK "Content-Length: -1\r\n\r\n", "<invalid>"},
        {OK "Content-Length: 1\r\n" CHUNKED, "<invalid>"},
        {OK "Transfer-Encoding: chunked, other\r\n\r\n", "<invalid>"},
        {OK "Transfer-Encoding: chunked\r\n" CHUNKED, "<invalid>"},
        {OK "Transfer-Encoding: br, chunked\r\n\r\n", "<invalid>"},
        {OK CHUNKED "1\r\nab\r\n", "200 a<invalid>"},
        {OK CHUNKED "1\na\n", "200 <invalid>"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect(cases[i][0], false, cases[i][1]);
}

TEST(a_head_may_reach_its_limit_and_not_pass_it)
{
    for (size_t length = HEAD_LIMIT; length <= HEAD_LIMIT + 1; length++) {
        struct buffer text = {0};
        buffer_append_text(&text, "HTTP/1.1 204 \r\nX: ");
        while (text.length < length - 4)
            buffer_append_text(&text, "x");
        buffer_append_text(&text, "\r\n\r\n");
        for (size_t step = 1; step <= 100000; step *= 10)
            expect_in_pieces(buffer_span(&text), step, false,
                             length == HEAD_LIMIT ? "204 <keep>" : "<invalid>");
        buffer_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_framing_ends_where_it_says),
        cmocka_unit_test(the_reply_to_a_head_has_no_body),
        cmocka_unit_test(a_connection_in_doubt_is_not_used_again),
        cmocka_unit_test(what_readers_could_differ_on_is_invalid),
        cmocka_unit_test(a_head_may_reach_its_limit_and_not_pass_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
