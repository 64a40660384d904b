/* Single cells and log lines, in the forms that people and servers write. */
#include <math.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/sim/input/instants.h"
#include "controller/sim/input/log_line.h"
#include "tests/unit/common/support.h"

TEST(a_number_is_read_right_or_refused)
{
    static const struct {
        const char *text;
        enum number_kind kind;
        struct number_style style;
        double value; /* -1: refused */
    } cases[] = {
        {"218.592", NUMBER_MEASURE, {',', 0}, 218.592},
        {"218,592", NUMBER_MEASURE, {'\t', 0}, 218.592},
        {"1,234", NUMBER_MEASURE, {',', '.'}, -1},
        {"1.234,5", NUMBER_MEASURE, {';', 0}, 1234.5},
        {"1,234", NUMBER_WHOLE, {',', 0}, 1234},
        {"1.234", NUMBER_WHOLE, {';', 0}, 1234},
        {"1.000", NUMBER_WHOLE, {',', 0}, -1},
        {"1,000", NUMBER_WHOLE, {'\t', 0}, -1},
        {"1,234,567", NUMBER_WHOLE, {'\t', 0}, 1234567},
        {"1\xc2\xa0"
         "234",
         NUMBER_WHOLE,
         {';', 0},
         1234},
        {"1024.0", NUMBER_WHOLE, {',', 0}, 1024},
        {"1,5E+03", NUMBER_WHOLE, {';', 0}, 1500},
        {"10.5", NUMBER_WHOLE, {',', 0}, -1},
        {"12,345", NUMBER_COUNT, {';', 0}, 12.345},
        {"12,345", NUMBER_COUNT, {',', 0}, -1},
        {"12,345", NUMBER_COUNT, {',', '.'}, 12345},
        {"0,345", NUMBER_COUNT, {',', 0}, 0.345},
        {"1,2,3", NUMBER_COUNT, {';', 0}, -1},
        {"1 2", NUMBER_COUNT, {';', 0}, -1},
        {"-4", NUMBER_COUNT, {',', 0}, -1},
        {"0x10", NUMBER_COUNT, {',', 0}, -1},
        {"nan", NUMBER_COUNT, {',', 0}, -1},
        {"1e999", NUMBER_COUNT, {',', 0}, -1},
        {"", NUMBER_COUNT, {',', 0}, -1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct number_style style = cases[i].style;
        struct error error;
        double value = 0;
        if (!number_parse(span_of(cases[i].text), cases[i].kind, &style, &value, &error))
            value = -1;
        if (fabs(value - cases[i].value) > 1e-9)
            fail_msg("case %zu, \"%s\", gave %g", i, cases[i].text, value);
    }
}

TEST(all_forms_of_one_instant_agree)
{
    static const char *const same[] = {
        "1709208000",
        "1709208000,0",
        "1709208000000",
        "1709208000000000",
        "1709208000000000000",
        "2024-02-29T12:00:00Z",
        "2024-02-29 12:00",
        "2024/2/29 12:00:00.000 UTC",
        "2024-02-29T17:30:00+05:30",
        "2024-03-01T00:00:00+12",
        "29.02.2024 12:00:00",
        "29/Feb/2024:04:00:00 -0800",
    };
    static const char *const refused[] = {
        "01/02/2024",           "2023-02-29", "2024-13-01", "2024-02-29T25:00",
        "2024-02-29T12:00 CET", "12:00",      "-5"};
    struct error error;
    int64_t instant = 0;
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        assert_true(instant_parse(span_of(same[i]), &(struct number_style){0}, &instant, &error));
        assert_int_equal(instant, 1709208000 * SECOND);
    }
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(
            instant_parse(span_of(refused[i]), &(struct number_style){0}, &instant, &error));
    assert_true(instant_parse_date("1970-01-01T00:00:01.25Z", &instant));
    assert_int_equal(instant, 1250 * MILLISECOND);
}

#define HEAD "192.0.2.1 - - [01/Jan/1970:01:00:07 +0100] "

TEST(a_log_line_gives_its_object_or_a_reason)
{
    static const struct {
        const char *text;
        enum log_verdict verdict;
        const char *host, *path;
        int64_t size;
    } cases[] = {
        {HEAD "\"GET /a?b HTTP/1.0\" 200 12", LOG_USABLE, "", "/a?b", 12},
        {HEAD "\"GET /a\" 304 - \"-\" \"x \\\" y\"", LOG_USABLE, "", "/a", -1},
        {HEAD "\"GET /\\xC3\xa9 \\\" HTTP/1.1\" 200 -", LOG_USABLE, "", "/%C3%A9%20%22", 0},
        {"A.test:80 " HEAD "\"GET /a HTTP/1.1\" 206 5", LOG_USABLE, "a.test", "/a", 5},
        {HEAD "\"GET /a HTTP/2.0\" 200 5 \"-\" \"-\" peer 0.001 \"b.test\"", LOG_USABLE, "b.test",
         "/a", 5},
        {HEAD "\"GET /a HTTP/2.0\" 200 5 \"-\" \"-\" \"203.0.113.9\"", LOG_USABLE, "", "/a", 5},
        {"{\"time\":\"1970-01-01T00:00:07.000Z\",\"host\":\"c.test\",\"method\":\"GET\",\"target\":"
         "\"/\\u00C3\\u00A9\",\"status\":200,\"bytes\":9}",
         LOG_USABLE, "c.test", "/%C3%A9", 9},
        {HEAD "\"GET /a HTTP/2.0\" 200 5 \"-\" \"-\" bypass 0.001 \"b\"",
         .verdict = LOG_UNCACHEABLE},
        {HEAD "\"POST /a HTTP/1.1\" 200 5", .verdict = LOG_OTHER_METHOD},
        {HEAD "\"-\" 400 0", .verdict = LOG_OTHER_METHOD},
        {HEAD "\"GET /a HTTP/1.1\" 404 5", .verdict = LOG_OTHER_STATUS},
        {HEAD "\"GET /a HTTP/1.1\" 200", .verdict = LOG_UNREADABLE},
        {"{\"status\":200}", .verdict = LOG_UNREADABLE},
    };
    struct log_line line = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct span text = span_of(cases[i].text);
        assert_int_equal(log_line_parse(&line, text), cases[i].verdict);
        if (cases[i].verdict != LOG_USABLE)
            continue;
        assert_int_equal(line.time, 7 * SECOND);
        assert_int_equal(line.size, cases[i].size);
        assert_string_equal(buffer_span(&line.host).data, cases[i].host);
        assert_string_equal(buffer_span(&line.path).data, cases[i].path);
        /* Cut before the status, as by a crash, a line counts for nothing. */
        for (size_t length = 1; length < 52; length++) {
            char *cut = span_copy((struct span){text.data, length});
            assert_int_equal(log_line_parse(&line, span_of(cut)), LOG_UNREADABLE);
            free(cut);
        }
    }
    log_line_free(&line);
}

#define TAIL "[01/Jan/1970:01:00:07 +0100] \"GET /a HTTP/1.1\" 200 5"

TEST(only_a_host_among_the_first_words_is_taken_for_one)
{
    static const char *const cases[][2] = {
        {"Shop.test 192.0.2.7 - - " TAIL, "shop.test"},
        {"intranet 2001:db8::7 - ann " TAIL, "intranet"},
        {"shop.test client.example - - " TAIL, "shop.test"},
        {"shop.test 192.0.2.7, 10.0.0.1 - Ann Lee " TAIL, "shop.test"},
        {"shop.test - 192.0.2.7 - - " TAIL, "shop.test"},
        {"shop.test 192.0.2.7 - " TAIL, "shop.test"},
        {"192.0.2.7 shop.test:8080 - " TAIL, "shop.test"},
        {"192.0.2.1:80 192.0.2.7 - - " TAIL, "192.0.2.1"},
        {"Jan  1 01:00:07 web.example nginx: shop.test 192.0.2.7 - - " TAIL, "shop.test"},
        {"Jan  1 01:00:07 web.example nginx: 192.0.2.7 - - " TAIL, ""},
        {"web_1  | 192.0.2.7 - - " TAIL, ""},
        {"client.example - ann.lee " TAIL, ""},
        {"client.example - Ann Lee " TAIL, ""},
        {"192.0.2.7 ann.lee " TAIL, ""},
        {"192.0.2.7, 10.0.0.1 - - " TAIL, ""},
        {"10.0.0.1 192.0.2.7 - - " TAIL, ""},
    };
    struct log_line line = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(log_line_parse(&line, span_of(cases[i][0])), LOG_USABLE);
        assert_string_equal(buffer_span(&line.host).data, cases[i][1]);
    }
    log_line_free(&line);
}

TEST(a_line_with_very_many_ways_to_split_it_is_given_up)
{
    struct buffer text = {0};
    for (int i = 0; i < 5000; i++)
        buffer_append_text(&text, "x ");
    struct log_format *format = log_format_compile(
        "$a $b $c $d $e $f $g $h $request $msec $status $bytes_sent", &(struct error){0});
    assert_non_null(format);
    assert_false(log_format_split(format, buffer_span(&text), &(struct log_fields){0}));
    log_format_free(format);
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_number_is_read_right_or_refused),
        cmocka_unit_test(all_forms_of_one_instant_agree),
        cmocka_unit_test(a_log_line_gives_its_object_or_a_reason),
        cmocka_unit_test(only_a_host_among_the_first_words_is_taken_for_one),
        cmocka_unit_test(a_line_with_very_many_ways_to_split_it_is_given_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
