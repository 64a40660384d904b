#include <fnmatch.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/match/path_readings.h"
#include "common/plan/plan.h"
#include "tests/unit/common/support.h"

static void read_site(struct site *site, const char *keys)
{
    char *text = memory_format("{'hosts': ['a.test'], 'origins': ['http://o.test'], %s}", keys);
    for (char *c = text; *c; c++)
        *c = (char)(*c == '\'' ? '"' : *c);
    json_t *definition = json_loads(text, 0, NULL);
    struct error error = {""};
    site_from_json(site, "shop", definition, &error);
    assert_string_equal(error.message, "");
    json_decref(definition);
    free(text);
}

static void assert_variant(const char *keys, const char *target, const char *expected)
{
    struct site site;
    read_site(&site, keys);
    struct request_facts facts = {SPAN("GET"), span_of(target), SPAN("a.test"), .country = "DE"};
    struct plan plan = {0};
    plan_make(&plan, &site, &facts, PLAN_CLIENT);
    assert_string_equal(buffer_span(&plan.variant).data, expected);
    assert_int_equal(plan.variant_id != 0, expected[0] != '\0');
    plan_free(&plan);
    site_free(&site);
}

TEST(what_does_not_shape_the_origins_request_makes_no_variant)
{
    assert_variant("'default_ttl': '1m', 'index': 'i', 'fallback': '/f', 'balance': 'hash',"
                   "'rules': [{'if': {'country': ['DE']}, 'add_headers': ['A: {host}']},"
                   "{'if': {'path': ['/a']}, 'force_ttl': '1h', 'pool': 'default'}]",
                   "/a", "");
}

/* Stores and peers of other versions rely on it. */
TEST(the_form_of_a_variant_never_changes)
{
    assert_variant("'cache_key': {'scheme': true, 'headers': ['A'], 'cookies': ['b']}", "/",
                   "0000000000000000;http;header=A;cookie=b");
    assert_variant("'pools': {'p': {'origins': ['http://p.test/x']}}, 'pool': 'p', 'index': 'i',"
                   "'rewrite': '/{host}{path}', 'request_headers': ['A: {country} {client}']",
                   "/", "9e1b8ce041be73a3;host=a.test;country=DE");
}

static void draw_text(char *text, size_t most, const char *letters, unsigned *seed)
{
    size_t length = (size_t)rand_r(seed) % most;
    for (size_t i = 0; i < length; i++)
        text[i] = letters[(size_t)rand_r(seed) % strlen(letters)];
    text[length] = '\0';
}

TEST(patterns_match_as_the_shells_do)
{
    unsigned seed = 1;
    for (int i = 0; i < 50000; i++) {
        char pattern[8];
        char text[8];
        draw_text(pattern, sizeof pattern, "ab/**A", &seed);
        draw_text(text, sizeof text, "aab/A", &seed);
        assert_int_equal(pattern_matches(pattern, span_of(text), CASE_MATTERS),
                         fnmatch(pattern, text, 0) == 0);
        assert_int_equal(pattern_matches(pattern, span_of(text), CASE_IGNORED),
                         fnmatch(pattern, text, FNM_CASEFOLD) == 0);
    }
}

TEST(no_filter_hides_a_path_that_its_rule_matches)
{
    unsigned seed = 1;
    for (int i = 0; i < 20000; i++) {
        char patterns[2][24];
        char path[28] = "/";
        draw_text(patterns[0], i % 2 ? 6 : sizeof patterns[0], "aaaaaaA/**", &seed);
        draw_text(patterns[1], 6, "ab/**", &seed);
        draw_text(path + 1, i % 2 ? 6 : sizeof path - 1, "aaaaaaaaA/b", &seed);
        struct named_rule rule = {
            .condition.paths = {(char *[]){patterns[0], patterns[1]}, 1 + (size_t)(i % 3 == 0)}};
        struct path_filter filter = named_rule_filter(&rule);
        struct path_ends ends = path_ends_of(span_of(path));
        if (condition_judge_path(&rule.condition, span_of(path), PATH_AS_ALIASES))
            assert_true(path_filter_passes(&filter, &ends));
    }
}

TEST(a_path_has_each_reading_once_and_the_loosest_first)
{
    static const char *const cases[][2] = {
        {"/a/b.c", "/a/b.c"},
        {"/caf%C3%A9%20x", "/caf\xc3\xa9 x"},
        {"/.well-known/", "/.well-known/"},
        {"/a%2Fb", "/a/b /a%2Fb"},
        {"//a;x/b", "/a/b //a;x/b //a/b /a;x/b"},
        {"/%2561", "/%61 /a"},
        {"/a/../b", "/b /a/../b ?"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct path_readings readings;
        struct buffer all = {0};
        path_readings_make(&readings, span_of(cases[i][0]));
        for (size_t j = 0; j < readings.count; j++)
            buffer_format(&all, "%s%.*s", j ? " " : "", SPAN_ARGS(readings.items[j]));
        buffer_append_text(&all, readings.is_unreadable ? " ?" : "");
        assert_string_equal(all.data, cases[i][1]);
        buffer_free(&all);
        path_readings_free(&readings);
    }
}

TEST(an_expression_gives_up_at_its_limit)
{
    struct expression *expression = expression_compile("a.*b.*c.*[0-9]", &(struct error){""});
    struct buffer text = {0};
    while (text.length < 16000)
        buffer_append_text(&text, "abc");
    assert_int_equal(expression_match(expression, SPAN("abcabc"), NULL), EXPRESSION_FAILS);
    assert_int_equal(expression_match(expression, buffer_span(&text), NULL), EXPRESSION_GAVE_UP);
    buffer_free(&text);
    expression_free(expression);
}

/* Long paths are ordinary, and these expressions must not give up on them. */
TEST(a_plain_expression_takes_the_longest_path)
{
    static const char *const sources[] = {"^/v1/(.*)", "^/(.+)/([^/]+)$", ".*\\.php$",
                                          "\\.(js|css)$", "^/v1/(.*?)/*$"};
    struct buffer text = {0};
    buffer_append_text(&text, "/v1");
    while (text.length < 16000)
        buffer_append_text(&text, "/a.b");
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        struct expression *expression = expression_compile(sources[i], &(struct error){""});
        assert_int_not_equal(expression_match(expression, buffer_span(&text), NULL),
                             EXPRESSION_GAVE_UP);
        expression_free(expression);
    }
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_does_not_shape_the_origins_request_makes_no_variant),
        cmocka_unit_test(the_form_of_a_variant_never_changes),
        cmocka_unit_test(patterns_match_as_the_shells_do),
        cmocka_unit_test(no_filter_hides_a_path_that_its_rule_matches),
        cmocka_unit_test(a_path_has_each_reading_once_and_the_loosest_first),
        cmocka_unit_test(an_expression_gives_up_at_its_limit),
        cmocka_unit_test(a_plain_expression_takes_the_longest_path),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
