/* auto, the total cost that it goes by, and src. */
#include <math.h>

#include "common/base/clock.h"
#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

static double total_cost(const struct placement_problem *problem, const struct placement *placement)
{
    double total_ms = NAN;
    struct error error;
    assert_true(placement_total_cost(problem, placement->replicas, placement->replica_count,
                                     &total_ms, &error));
    return total_ms;
}

static struct placement run(const char *algorithm, const struct placement_problem *problem)
{
    struct placement placement;
    struct error error;
    assert_true(placement_run(algorithm, problem, &placement, &error));
    return placement;
}

/* Two surrogates, 10 ms apart and 100 ms from the origin. 1,000 bytes take 1 ms. */
static struct placement_problem pair_of(const struct placement_object *objects, size_t count,
                                        const int64_t *capacity, const int64_t *total_capacity)
{
    static const int64_t rtt[] = {0, 10 * MILLISECOND, 10 * MILLISECOND, 0};
    static const int64_t origin_rtt[] = {100 * MILLISECOND, 100 * MILLISECOND};
    return (struct placement_problem){.surrogate_count = 2,
                                      .capacity = capacity,
                                      .total_capacity = total_capacity,
                                      .rtt = rtt,
                                      .origin_count = 1,
                                      .origin_rtt = origin_rtt,
                                      .object_count = count,
                                      .objects = objects,
                                      .bandwidth = 8e6,
                                      .origin_weight = 0.5,
                                      .skip_bound = true};
}

TEST(the_total_cost_has_the_toll_the_caches_and_the_push)
{
    static const struct placement_object objects[] = {{.size = 1000}, {.size = 1000}};
    static const int64_t room[] = {1000, 1000};
    static const double listed[] = {0, 2};
    static const struct placement_demand demand[] = {{0, 0, 4}, {0, 1, 4}};
    struct placement_problem problem = pair_of(objects, 2, room, room);
    problem.spread_requests = listed;
    problem.demand = demand;
    problem.demand_count = 2;

    /* Both cache object 0. Nobody has asked for object 1 yet, so it comes from the origin. */
    assert_float_equal(total_cost(&problem, &(struct placement){0}), 2 * 151 / 10.0, 1e-4);

    /* Its push takes 1 ms and the toll, and four requests for object 0 now go to the peer. */
    struct placement pushed = {&(struct placement_replica){1, 1}, .replica_count = 1};
    assert_float_equal(total_cost(&problem, &pushed), (51 + 11 + 4 * 11) / 10.0, 1e-4);
    problem.current = pushed.replicas;
    problem.current_count = 1;
    assert_float_equal(total_cost(&problem, &pushed), (11 + 4 * 11) / 10.0, 1e-4);
}

TEST(a_replica_must_be_worth_more_than_what_the_cache_would_keep)
{
    static const struct placement_object objects[] = {
        {.size = 1000}, {.size = 1000}, {.size = 1000}};
    static const int64_t room[] = {2000, 2000};
    static const double listed[] = {0, 0, 2};
    struct placement_problem problem = pair_of(objects, 3, room, room);
    problem.spread_requests = listed;
    problem.demand_count = 4;
    for (int requests = 4; requests <= 400; requests *= 100) {
        struct placement_demand demand[] = {
            {0, 0, requests}, {0, 1, requests}, {1, 0, requests}, {1, 1, requests}};
        problem.demand = demand;
        struct placement placement = run("auto", &problem);
        size_t pushed = 0;
        for (size_t i = 0; i < placement.replica_count; i++)
            pushed += placement.replicas[i].object == 2;
        assert_int_equal(pushed, requests == 4);
        placement_free(&placement);
    }
}

TEST(a_push_must_pay_before_the_object_expires)
{
    static const int64_t room[] = {1000, 1000};
    static const struct placement_demand demand[] = {{0, 0, 2}};
    for (int expiries = 1; expiries <= 100; expiries *= 100) {
        struct placement_object object = {.size = 1000, .expiries = (float)expiries};
        struct placement_problem problem = pair_of(&object, 1, room, room);
        problem.demand = demand;
        problem.demand_count = 1;
        struct placement placement = run("auto", &problem);
        assert_int_equal(placement.replica_count, expiries == 1 ? 2 : 1);
        placement_free(&placement);
    }
}

/* The larger of the two sizes leaves no room for the listed object beside it. */
TEST(small_replicas_do_not_shut_out_an_object_that_needs_the_whole_cache)
{
    static const int64_t room[] = {50000, 50000}, total[] = {100000, 100000};
    static const double listed[] = {0, 2};
    static const struct placement_demand demand[] = {{0, 0, 5}, {0, 1, 5}};
    for (int64_t size = 98000; size <= 99500; size += 1500) {
        struct placement_object objects[] = {{.size = size}, {.size = 1000}};
        struct placement_problem problem = pair_of(objects, 2, room, total);
        problem.spread_requests = listed;
        problem.demand = demand;
        problem.demand_count = 2;
        struct placement placement = run("auto", &problem);
        assert_int_equal(placement.replica_count, size == 98000 ? 2 : 0);
        placement_free(&placement);
    }
}

TEST(auto_takes_its_cheapest_candidate_and_keeps_the_pins)
{
    size_t winners = 0;
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 1 + seed % SAMPLE_SURROGATES, 1 + seed % SAMPLE_OBJECTS);
        sample.problem.origin_weight = (double)(seed % 3);
        if (seed % 2)
            sample_pin(&sample, seed);
        struct placement placement = sample_run(&sample, "auto");
        const struct placement_contest *contest = &placement.contest;
        assert_true(placement.total_cost_ms <= contest->no_push_cost_ms);
        for (size_t i = 0; i < PLACEMENT_CONTENDERS; i++) {
            const struct placement_contender *one = &contest->contenders[i];
            if (one->replica_count > sample_pin_count(&sample))
                assert_true(placement.total_cost_ms <= one->total_cost_ms);
            if (one->algorithm == contest->winner)
                assert_int_equal(placement.replica_count, one->replica_count);
        }
        if (!contest->winner)
            assert_int_equal(placement.replica_count, sample_pin_count(&sample));
        winners += contest->winner != NULL;
        placement_free(&placement);
    }
    assert_in_range(winners, 100, 299);
}

TEST(src_makes_static_what_replication_and_caching_have_in_common)
{
    static const struct placement_object objects[] = {
        {.size = 1000}, {.size = 1000}, {.size = 1000}, {.size = 1000}};
    static const int64_t room[] = {4000, 4000};
    struct placement_problem problem = pair_of(objects, 4, room, room);

    /* Replication fills both with all four. The caches get only the one or three that are asked
     * for. */
    static const struct placement_demand demand[] = {{0, 0, 9}, {1, 1, 9}, {2, 1, 9}, {3, 1, 9}};
    problem.demand = demand;
    problem.demand_count = 4;
    struct placement placement = run("src", &problem);
    assert_float_equal(placement.static_shares[0], 0.25, 1e-9);
    assert_float_equal(placement.static_shares[1], 0.75, 1e-9);
    placement_free(&placement);

    /* The static partition is an upper limit. */
    problem.capacity = (const int64_t[]){2000, 2000};
    placement = run("src", &problem);
    assert_float_equal(placement.static_shares[0], 0.25, 1e-9);
    assert_float_equal(placement.static_shares[1], 0.5, 1e-9);
    placement_free(&placement);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_total_cost_has_the_toll_the_caches_and_the_push),
        cmocka_unit_test(a_replica_must_be_worth_more_than_what_the_cache_would_keep),
        cmocka_unit_test(a_push_must_pay_before_the_object_expires),
        cmocka_unit_test(small_replicas_do_not_shut_out_an_object_that_needs_the_whole_cache),
        cmocka_unit_test(auto_takes_its_cheapest_candidate_and_keeps_the_pins),
        cmocka_unit_test(src_makes_static_what_replication_and_caching_have_in_common),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
