#include "common/base/clock.h"
#include "surrogated/http/freshness.h"
#include "tests/unit/surrogated/messages.h"

#define NOW (1000000000 * SECOND)
#define DATE "Date: Sun, 09 Sep 2001 01:46:40 GMT\r\n"

static struct freshness freshness_with(int status, const char *fields, int64_t default_ttl)
{
    struct response *response = reply_with(status, fields);
    int64_t age = freshness_initial_age(response, NOW, NOW);
    struct freshness freshness = freshness_of(
        response, NOW, age, &(struct plan){.rule = &(struct rule){.default_ttl = default_ttl}});
    free(response);
    return freshness;
}

TEST(the_lifetime_comes_from_the_strongest_field)
{
    static const struct {
        const char *fields;
        int64_t seconds;
    } cases[] = {
        {"Cache-Control: max-age=5, S-MaxAge=7\r\n", 7},
        {"Cache-Control: max-age=5\r\nExpires: Sun, 09 Sep 2001 02:46:40 GMT\r\n", 5},
        {"Cache-Control: x=\"max-age=9\", max-age=5\r\n", 5},
        {"Cache-Control: max-age=-5\r\n", 0},
        {"Cache-Control: max-age=99999999999999999999\r\n", INT64_C(1) << 31},
        {"Cache-Control: max-age=5, no-cache\r\n", 0},
        {DATE "Expires: Sun, 09 Sep 2001 02:46:40 GMT\r\n", 3600},
        {DATE "Expires: never\r\nLast-Modified: Sun, 09 Sep 2001 00:46:40 GMT\r\n", 0},
        {DATE "Last-Modified: Sun, 09 Sep 2001 00:46:40 GMT\r\n", 360},
        {DATE "Last-Modified: Sun, 09 Sep 1990 00:46:40 GMT\r\n", 86400},
        {DATE, 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(freshness_with(200, cases[i].fields, 0).lifetime,
                         cases[i].seconds * SECOND);
}

TEST(the_default_lifetime_is_for_successes_that_state_none)
{
    assert_int_equal(freshness_with(200, "", HOUR).lifetime, HOUR);
    assert_int_equal(freshness_with(200, "Cache-Control: max-age=0\r\n", HOUR).lifetime, 0);
    assert_int_equal(freshness_with(302, "", HOUR).lifetime, 0);
    assert_int_equal(freshness_with(404, "", HOUR).lifetime, 0);
}

TEST(age_is_the_greater_of_what_was_stated_and_what_the_date_shows)
{
    struct response *response = reply_with(200, DATE "Age: 10\r\n");
    assert_int_equal(freshness_initial_age(response, NOW, NOW + 2 * SECOND), 12 * SECOND);
    assert_int_equal(freshness_initial_age(response, NOW + MINUTE, NOW + MINUTE), MINUTE);
    free(response);
    struct freshness freshness = freshness_with(200, "Age: 10\r\n", 0);
    assert_int_equal(freshness_age(&freshness, NOW + SECOND), 11 * SECOND);
    assert_int_equal(freshness_age(&freshness, NOW - HOUR), 10 * SECOND);
}

TEST(a_request_can_tighten_or_loosen_freshness)
{
    static const struct {
        const char *reply;
        const char *request;
        int64_t after_seconds;
        bool satisfies;
    } cases[] = {
        {"max-age=60", "", 59, true},
        {"max-age=60", "", 60, false},
        {"max-age=60", "Cache-Control: max-age=10\r\n", 11, false},
        {"max-age=60", "Cache-Control: min-fresh=10\r\n", 51, false},
        {"max-age=60", "Cache-Control: max-stale=10\r\n", 69, true},
        {"max-age=60", "Cache-Control: max-stale=10\r\n", 71, false},
        {"max-age=60, must-revalidate", "Cache-Control: max-stale\r\n", 61, false},
        {"s-maxage=60", "Cache-Control: max-stale\r\n", 61, false},
        {"max-age=60", "Cache-Control: no-cache\r\n", 0, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *fields = memory_format("Cache-Control: %s\r\n", cases[i].reply);
        struct freshness freshness = freshness_with(200, fields, 0);
        struct request *request = get_with(cases[i].request);
        assert_int_equal(
            freshness_satisfies(&freshness, request, NOW + cases[i].after_seconds * SECOND),
            cases[i].satisfies);
        request_release(request);
        free(fields);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lifetime_comes_from_the_strongest_field),
        cmocka_unit_test(the_default_lifetime_is_for_successes_that_state_none),
        cmocka_unit_test(age_is_the_greater_of_what_was_stated_and_what_the_date_shows),
        cmocka_unit_test(a_request_can_tighten_or_loosen_freshness),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
