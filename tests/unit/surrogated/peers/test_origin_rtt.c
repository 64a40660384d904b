#include "common/base/clock.h"
#include "surrogated/peers/origin_rtt.h"
#include "tests/unit/unit.h"

#define LONGEST (10 * MINUTE)

/* Each second has a fetch of that time, unless it is 0. A probe of 0 fails. Returns the probes. */
static int run(struct origin_rtt *rtt, int64_t *now, int64_t span, int64_t probe, int64_t fetch)
{
    int probes = 0;
    for (int64_t end = *now + span; *now < end; *now += SECOND) {
        if (fetch)
            origin_rtt_note_fetch(rtt, fetch);
        for (; origin_rtt_needs_probe(rtt, *now); probes++) {
            if (probe)
                origin_rtt_note_probe(rtt, probe, *now);
            else
                origin_rtt_note_failure(rtt, *now);
        }
    }
    return probes;
}

TEST(probes_of_an_idle_origin_back_off_to_the_longest_pause)
{
    struct origin_rtt rtt = origin_rtt_make(LONGEST);
    int64_t now = 0;
    assert_int_equal(origin_rtt_estimate(&rtt), RTT_UNKNOWN);
    assert_int_equal(run(&rtt, &now, MINUTE, 20 * MILLISECOND, 0), 6);
    run(&rtt, &now, HOUR, 20 * MILLISECOND, 0);
    assert_int_equal(run(&rtt, &now, HOUR, 20 * MILLISECOND, 0), 6);
    assert_int_equal(origin_rtt_estimate(&rtt), 20 * MILLISECOND);
}

TEST(quick_fetches_replace_probes_and_rendered_pages_do_not)
{
    struct origin_rtt rtt = origin_rtt_make(LONGEST);
    int64_t now = 0;
    assert_int_equal(run(&rtt, &now, DAY, 20 * MILLISECOND, 22 * MILLISECOND), 3);
    assert_int_equal(origin_rtt_estimate(&rtt), 22 * MILLISECOND);
    assert_in_range(run(&rtt, &now, HOUR, 20 * MILLISECOND, 300 * MILLISECOND), 5, 6);
    assert_int_equal(origin_rtt_estimate(&rtt), 20 * MILLISECOND);
}

TEST(a_longer_way_is_learned_within_a_window_and_a_shorter_one_at_once)
{
    struct origin_rtt rtt = origin_rtt_make(LONGEST);
    int64_t now = 0;
    run(&rtt, &now, HOUR, 20 * MILLISECOND, 0);
    run(&rtt, &now, ORIGIN_RTT_WINDOW * LONGEST, 90 * MILLISECOND, 95 * MILLISECOND);
    assert_int_equal(origin_rtt_estimate(&rtt), 90 * MILLISECOND);
    origin_rtt_note_fetch(&rtt, 10 * MILLISECOND);
    assert_int_equal(origin_rtt_estimate(&rtt), 10 * MILLISECOND);
}

TEST(probes_of_a_failing_origin_back_off_until_a_fetch_gets_through)
{
    struct origin_rtt rtt = origin_rtt_make(LONGEST);
    int64_t now = 0;
    run(&rtt, &now, HOUR, 0, 0);
    assert_int_equal(run(&rtt, &now, HOUR, 0, 0), 30);
    assert_int_equal(origin_rtt_estimate(&rtt), RTT_UNKNOWN);
    assert_int_equal(run(&rtt, &now, SECOND, 20 * MILLISECOND, 300 * MILLISECOND), 3);
    assert_int_equal(origin_rtt_estimate(&rtt), 20 * MILLISECOND);
}

TEST(without_probes_every_fetch_counts)
{
    struct origin_rtt rtt = origin_rtt_make(0);
    int64_t now = 0;
    assert_int_equal(run(&rtt, &now, HOUR, 1, 0), 0);
    assert_int_equal(origin_rtt_estimate(&rtt), RTT_UNKNOWN);
    assert_int_equal(run(&rtt, &now, HOUR, 1, 20 * MILLISECOND), 0);
    assert_int_equal(run(&rtt, &now, HOUR, 1, 90 * MILLISECOND), 0);
    assert_int_equal(origin_rtt_estimate(&rtt), 90 * MILLISECOND);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(probes_of_an_idle_origin_back_off_to_the_longest_pause),
        cmocka_unit_test(quick_fetches_replace_probes_and_rendered_pages_do_not),
        cmocka_unit_test(a_longer_way_is_learned_within_a_window_and_a_shorter_one_at_once),
        cmocka_unit_test(probes_of_a_failing_origin_back_off_until_a_fetch_gets_through),
        cmocka_unit_test(without_probes_every_fetch_counts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
