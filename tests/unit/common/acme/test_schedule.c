#include "common/acme/schedule.h"

#include "common/base/memory.h"
#include "tests/unit/unit.h"

#define NOW INT64_C(1772366400000000)
#define DIRECTORY "https://ca.test/directory"

static struct acme_account account = {.directory = DIRECTORY};
static const struct acme_reaches both = {
    .by_method = {{.is_possible = true}, {.is_possible = true}}};
static const struct acme_reaches http_only = {.by_method = {{.is_possible = true}}};

static struct acme_record record_of(const char *names)
{
    struct acme_record record = acme_record_from_json("shop", NULL);
    json_t *list = json_loads(names, 0, NULL);
    acme_record_set_hosts(&record, list, true);
    json_decref(list);
    return record;
}

static void fail_next(struct acme_host *host, const struct acme_reaches *reaches, int64_t now)
{
    enum acme_method method;
    assert_true(acme_host_choose_method(host, reaches, &method));
    struct acme_failure failure = {0};
    acme_failure_set(&failure, method == ACME_DNS ? ACME_DELEGATION : ACME_ELSEWHERE, "no");
    acme_host_fail_challenge(host, method, failure, reaches, now);
}

static void issue(struct acme_record *record, const char *name, int64_t now, int64_t renews)
{
    struct acme_certificate certificate = {.directory = memory_copy_text(DIRECTORY),
                                           .starts = now,
                                           .expires = now + 90 * DAY,
                                           .obtained = now,
                                           .renews = renews};
    words_add(&certificate.names, name);
    acme_record_succeed(record, &certificate);
    acme_record_prune(record, now);
}

static void assert_orders(const struct acme_record *record, int64_t now, const char *expected)
{
    struct words names = {0};
    struct buffer text = {0};
    acme_choose_hosts(record, &account, &both, now, &names);
    for (size_t i = 0; i < names.count; i++)
        buffer_format(&text, "%s%s", i ? " " : "", names.items[i]);
    assert_string_equal(buffer_span(&text).data, expected);
    buffer_free(&text);
    words_free(&names);
}

/* Returns how often a host fails in a year, if it is tried as soon as it may be. */
static size_t fail_for_a_year(const struct acme_reaches *reaches, bool is_hurried)
{
    struct acme_record record = record_of("[\"a.test\"]");
    int64_t recent[ACME_HOURLY_FAILURES] = {0};
    size_t count = 0;
    for (int64_t now = NOW; now < NOW + 365 * DAY; count++) {
        assert_true(now - recent[count % COUNT_OF(recent)] >= HOUR);
        recent[count % COUNT_OF(recent)] = now;
        fail_next(record.hosts, reaches, now);
        if (is_hurried)
            acme_record_hurry(&record, false);
        int64_t due = acme_host_due(&record, record.hosts, &account);
        now = due > now ? due : now;
    }
    acme_record_free(&record);
    return count;
}

TEST(a_host_fails_at_most_five_times_an_hour_and_is_never_locked_out)
{
    assert_in_range(fail_for_a_year(&both, false), 365, 365 + 150);
    assert_in_range(fail_for_a_year(&http_only, false), 365, 365 + 150);
    assert_int_equal(fail_for_a_year(&both, true), 5 * 24 * 365);
}

TEST(the_other_method_is_tried_at_once_and_then_they_take_turns)
{
    struct acme_record record = record_of("[\"a.test\"]");
    struct acme_host *host = record.hosts;
    fail_next(host, &both, NOW);
    assert_int_equal(host->method, ACME_DNS);
    assert_orders(&record, NOW, "a.test");
    fail_next(host, &both, NOW);
    assert_int_equal(host->method, ACME_HTTP);
    assert_int_equal(acme_host_due(&record, host, &account), NOW + MINUTE);
    acme_record_free(&record);
}

TEST(wildcards_and_failing_hosts_have_orders_of_their_own)
{
    struct acme_record record = record_of("[\"bad.test\", \"a.test\", \"*.a.test\", \"b.test\"]");
    fail_next(record.hosts, &both, NOW);
    assert_orders(&record, NOW, "a.test b.test");
    issue(&record, "a.test", NOW, NOW + DAY);
    issue(&record, "b.test", NOW, NOW + DAY);
    assert_orders(&record, NOW, "*.a.test");
    issue(&record, "*.a.test", NOW, NOW + 2 * DAY);
    assert_orders(&record, NOW, "bad.test");
    assert_int_equal(acme_choose_hosts(&record, &account, &both, NOW + DAY, NULL),
                     ACME_RANK_RENEWAL);
    assert_orders(&record, NOW + DAY, "a.test b.test");
    acme_record_free(&record);
}

TEST(a_renewal_that_keeps_failing_goes_last)
{
    struct acme_record record = record_of("[\"a.test\"]");
    issue(&record, "a.test", NOW, NOW);
    for (int i = 0; i <= ACME_HOURLY_FAILURES; i++) {
        assert_int_equal(acme_choose_hosts(&record, &account, &both, NOW + DAY, NULL),
                         ACME_RANK_RENEWAL);
        fail_next(record.hosts, &both, NOW);
    }
    assert_int_equal(acme_choose_hosts(&record, &account, &both, NOW + DAY, NULL),
                     ACME_RANK_FAILING);
    acme_record_free(&record);
}

TEST(a_failed_look_up_of_caa_records_is_no_missing_address)
{
    json_t *problem = json_pack("{ss ss}", "type", "urn:ietf:params:acme:error:dns", "detail",
                                "DNS problem: SERVFAIL looking up CAA for a.test");
    assert_int_equal(acme_cause_of_challenge(problem, ACME_HTTP), ACME_CAA);
    json_decref(problem);
}

TEST(certificates_that_are_due_at_once_are_not_replaced_in_a_loop)
{
    struct acme_record record = record_of("[\"a.test\"]");
    size_t count = 0;
    for (int64_t now = NOW; now < NOW + HOUR; count++) {
        issue(&record, "a.test", now, 1);
        int64_t due = acme_host_due(&record, record.hosts, &account);
        now = due > now ? due : now;
    }
    assert_int_equal(count, 6);
    assert_int_equal(record.certificate_count, 1);
    acme_record_free(&record);
}

TEST(waits_from_a_clock_that_was_ahead_are_cut_short)
{
    struct acme_record record = record_of("[\"a.test\"]");
    for (int i = 0; i < 5; i++)
        fail_next(record.hosts, &both, NOW + 400 * DAY);
    record.hosts->barred_until = NOW + 400 * DAY;
    acme_record_bound_waits(&record, NOW);
    assert_int_equal(acme_host_due(&record, record.hosts, &account), NOW + HOUR);
    acme_record_free(&record);

    struct acme_account ahead = {.asked_to_wait_until = NOW + 400 * DAY,
                                 .backs_off_until = NOW + 400 * DAY};
    acme_account_count_order(&ahead, 1, NOW + 400 * DAY);
    acme_account_bound_waits(&ahead, NOW);
    assert_int_equal(acme_account_paused_until(&ahead), NOW + 30 * MINUTE);
    assert_int_equal(acme_account_next_order(&ahead, 1), NOW + 3 * HOUR);
}

TEST(the_budget_allows_a_burst_and_then_an_even_pace)
{
    struct acme_account paying = {0};
    size_t count = 0;
    for (; acme_account_next_order(&paying, 300) <= NOW; count++)
        acme_account_count_order(&paying, 300, NOW);
    assert_int_equal(count, 300);
    assert_int_equal(acme_account_next_order(&paying, 300), NOW + 36 * SECOND);

    struct acme_settings usual = {0};
    assert_true(acme_settings_finish(&usual, &(struct error){0}));
    assert_int_equal(usual.max_orders, 300);
    assert_false(usual.agrees_to_terms);
    acme_settings_free(&usual);
}

TEST(a_window_is_followed_but_never_up_to_the_expiry)
{
    struct acme_certificate certificate = {.starts = NOW, .expires = NOW + 100 * DAY};
    const struct {
        const char *start, *end;
        double dice;
        int64_t renews;
    } windows[] = {
        {"2026-03-11T12:00:00Z", "2026-03-13T12:00:00Z", 0.5, NOW + 11 * DAY},
        {"2026-03-11T12:00:00Z", "2026-03-13T12:00:00Z", 0.9, NOW + 11 * DAY}, /* the same */
        {"2026-03-13T12:00:00Z", "2026-03-11T12:00:00Z", 0, NOW + 11 * DAY},   /* not valid */
        {"2036-03-11T12:00:00Z", "2036-03-13T12:00:00Z", 0, NOW + 95 * DAY},
    };
    for (size_t i = 0; i < COUNT_OF(windows); i++) {
        json_t *information = json_pack("{s{ss ss}}", "suggestedWindow", "start", windows[i].start,
                                        "end", windows[i].end);
        acme_certificate_follow_window(&certificate, information, windows[i].dice);
        assert_int_equal(certificate.renews, windows[i].renews);
        json_decref(information);
    }
}

TEST(a_problem_is_of_a_host_only_if_it_has_the_whole_name)
{
    json_t *problem = json_pack("{ss}", "detail", "Refused: www.shop.test. See shop.test.example");
    assert_non_null(acme_problem_about(problem, "www.shop.test"));
    assert_null(acme_problem_about(problem, "shop.test"));
    assert_null(acme_problem_about(problem, "ww.shop.test"));
    assert_string_equal(acme_problem_domain(problem, "a.www.shop.test"), "www.shop.test");
    json_decref(problem);
}

TEST(retry_after_is_a_time_or_a_date)
{
    assert_int_equal(acme_read_retry_after("120", NOW), 2 * MINUTE);
    assert_int_equal(acme_read_retry_after("Sun, 01 Mar 2026 13:00:00 GMT", NOW), HOUR);
    assert_int_equal(acme_read_retry_after("soon", NOW), 0);
    assert_int_equal(acme_read_retry_after("9000000000000000000", NOW), ACME_LONGEST_WAIT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_host_fails_at_most_five_times_an_hour_and_is_never_locked_out),
        cmocka_unit_test(the_other_method_is_tried_at_once_and_then_they_take_turns),
        cmocka_unit_test(wildcards_and_failing_hosts_have_orders_of_their_own),
        cmocka_unit_test(a_renewal_that_keeps_failing_goes_last),
        cmocka_unit_test(a_failed_look_up_of_caa_records_is_no_missing_address),
        cmocka_unit_test(certificates_that_are_due_at_once_are_not_replaced_in_a_loop),
        cmocka_unit_test(waits_from_a_clock_that_was_ahead_are_cut_short),
        cmocka_unit_test(the_budget_allows_a_burst_and_then_an_even_pace),
        cmocka_unit_test(a_window_is_followed_but_never_up_to_the_expiry),
        cmocka_unit_test(a_problem_is_of_a_host_only_if_it_has_the_whole_name),
        cmocka_unit_test(retry_after_is_a_time_or_a_date),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
