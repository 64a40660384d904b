#include "common/plan/redirect_hop.h"
#include "tests/unit/common/support.h"

/* From https://a.test/b/c/d?q, where "*.test" is listed. `wanted` is NULL if it is not followed. */
static void expect(const char *location, const char *wanted)
{
    struct followed_host listed = {.name = (char[]){"*.test"}};
    struct origin_pool pool = {.follow_redirects = {&listed, 1}};
    struct redirect_hop hop = {0};
    assert_true(server_url_parse("https://a.test", &hop.server, &(struct error){0}));
    buffer_append_text(&hop.target, "/b/c/d?q");
    assert_int_equal(redirect_hop_advance(&hop, &pool, span_of(location)), wanted != NULL);
    struct buffer url = {0};
    buffer_format(&url, "%s%s", hop.server.text, hop.target.data);
    assert_string_equal(url.data, wanted ? wanted : "https://a.test/b/c/d?q");
    assert_int_equal(hop.count, wanted != NULL);
    buffer_free(&url);
    buffer_free(&hop.target);
}

TEST(a_location_is_resolved_and_keeps_its_escapes)
{
    expect("HTTP://B.test/x%2fy?a=%2B+#f", "http://b.test/x%2fy?a=%2B+");
    expect("//b.test", "https://b.test/");
    expect("https://b.test:443?a", "https://b.test/?a");
    expect("/x y", "https://a.test/x%20y");
    expect("x?a:b", "https://a.test/b/c/x?a:b");
    expect("?r", "https://a.test/b/c/d?r");
    expect("./../x", "https://a.test/b/x");
    expect("../../../x", "https://a.test/x");
    expect("..", "https://a.test/b/");
}

TEST(only_a_listed_server_is_followed)
{
    static const char *const others[] = {"",
                                         "#f",
                                         "//",
                                         "https:///b.test",
                                         "https:b.test",
                                         "https://b.test:8443/",
                                         "https://b.test.example/",
                                         "https://b.test@b.example/",
                                         "https://u@b.test/",
                                         "https://b.example\\.test/",
                                         "https://b.example#.test/",
                                         "ftp://b.test/"};
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        expect(others[i], NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_location_is_resolved_and_keeps_its_escapes),
        cmocka_unit_test(only_a_listed_server_is_followed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
