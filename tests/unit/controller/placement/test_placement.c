/* The contract of placement.h: worked examples, bad input, cancellation and shortage of memory. */
#include <math.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

/* The linker sends the library's looks at the clock here. Each finds it a millisecond later. */
int64_t __wrap_clock_steady(void);

int64_t __wrap_clock_steady(void)
{
    static int64_t now;
    return now += MILLISECOND;
}

/* The linker sends the library's allocations here, so that a test can act at a chosen one. */
static struct {
    int countdown;
    atomic_bool *cancel; /* If not NULL, it is set and the allocation succeeds. */
} trap;

void *__real_calloc(size_t count, size_t size);
void *__real_reallocarray(void *block, size_t count, size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_reallocarray(void *block, size_t count, size_t size);

static bool allocation_fails(void)
{
    if (trap.countdown == 0 || --trap.countdown > 0)
        return false;
    if (trap.cancel)
        atomic_store(trap.cancel, true);
    return !trap.cancel;
}

void *__wrap_calloc(size_t count, size_t size)
{
    return allocation_fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_reallocarray(void *block, size_t count, size_t size)
{
    return allocation_fails() ? NULL : __real_reallocarray(block, count, size);
}

static void assert_refused(const struct placement_problem *problem, const char *reason)
{
    struct placement placement;
    struct error error = {""};
    assert_false(placement_run("il2p", problem, &placement, &error));
    assert_contains(error.message, reason);
    assert_null(placement.replicas);
}

/* Three surrogates in a row, 10 ms apart. Only the middle one has room, for one of two objects. */
static struct placement_problem three_in_a_row(void)
{
    static const int64_t capacity[] = {0, 25000, 0};
    static const int64_t rtt[] = {0, 10000, 20000, 10000, 0, 10000, 20000, 10000, 0};
    static const int64_t origin_rtt[] = {100000, 100000, 100000};
    static const struct placement_object objects[] = {{.size = 25000}, {.size = 12500}};
    static const double requests[] = {10, 90};
    return (struct placement_problem){
        .surrogate_count = 3,
        .capacity = capacity,
        .rtt = rtt,
        .origin_count = 1,
        .origin_rtt = origin_rtt,
        .object_count = 2,
        .objects = objects,
        .spread_requests = requests,
        .bandwidth = 1e8, /* The objects take 2 ms and 1 ms. */
        .round_limit = 200,
    };
}

TEST(lat_cdn_takes_the_slow_object_and_il2p_the_loaded_one)
{
    struct placement_problem problem = three_in_a_row();
    struct placement placement;
    struct error error;
    assert_true(placement_run("lat-cdn", &problem, &placement, &error));
    assert_int_equal(placement.replica_count, 1);
    assert_int_equal(placement.replicas[0].object, 0);
    assert_near(placement.cost_ms, 0.1 * (12 + 0 + 12) / 3 + 0.9 * 101, 1e-9);
    placement_free(&placement);

    assert_true(placement_run("il2p", &problem, &placement, &error));
    assert_int_equal(placement.replica_count, 1);
    assert_int_equal(placement.replicas[0].object, 1);
    assert_near(placement.cost_ms, 0.1 * 102 + 0.9 * (11 + 0 + 11) / 3, 1e-9);
    /* The relaxation also fits half of the large object. */
    assert_near(placement.bound_ms, placement.cost_ms - 0.1 * (102 - 8) / 2, 0.01);
    placement_free(&placement);
}

TEST(no_object_gives_an_empty_placement)
{
    struct placement_problem problem = three_in_a_row();
    problem.object_count = problem.origin_count = 0;
    problem.objects = NULL;
    problem.origin_rtt = NULL;
    for (size_t index = 0; placement_algorithm_name(index); index++) {
        struct placement placement;
        struct error error;
        assert_true(placement_run(placement_algorithm_name(index), &problem, &placement, &error));
        assert_int_equal(placement.replica_count, 0);
        assert_true(placement.cost_ms == 0 && placement.bound_ms == 0);
        placement_free(&placement);
    }
}

TEST(the_objective_decides_what_optimize_places)
{
    struct placement_problem problem = three_in_a_row();
    problem.spread_requests = (const double[]){40, 60};
    struct placement placement;
    struct error error;
    assert_true(placement_run("optimize", &problem, &placement, &error));
    assert_int_equal(placement.replicas[0].object, 1);
    placement_free(&placement);

    problem.objective = PLACEMENT_BY_BYTES;
    assert_true(placement_run("optimize", &problem, &placement, &error));
    assert_int_equal(placement.replicas[0].object, 0);
    assert_near(placement.cost_ms, (80 * 8 + 60 * 101) / 140.0, 1e-9);
    placement_free(&placement);
}

TEST(a_pin_that_does_not_fit_is_named)
{
    struct placement_problem problem = three_in_a_row();
    problem.pins = (const struct placement_replica[]){{0, 1}, {1, 1}};
    problem.pin_count = 2;
    assert_refused(&problem, "pinned object 1 (12500 bytes) does not fit on surrogate 1");
    problem.object_names = (const char *const[]){"/large", "/small"};
    problem.surrogate_names = (const char *const[]){"london", "paris", "rome"};
    assert_refused(&problem,
                   "/small (12500 bytes) does not fit on surrogate paris, which has 0 of");
    double bound = 0;
    struct error error;
    assert_false(placement_bound(&problem, &bound, &error));
    assert_contains(error.message, "/small");
}

static void count_rounds(void *context, const char *stage, double done)
{
    assert_true(done >= 0 && done <= 1);
    *(int *)context += strcmp(stage, "bounding") == 0;
}

TEST(the_bound_stops_at_whichever_limit_comes_first)
{
    struct sample sample;
    sample_draw(&sample, 3, 6, 30);
    int rounds = 0;
    sample.problem.progress = count_rounds;
    sample.problem.progress_context = &rounds;
    sample.problem.round_limit = 7;
    struct placement placement = sample_run(&sample, "il2p");
    assert_true(rounds == 0 && placement.bound_ms == 0);
    placement_free(&placement);

    double bound = 0;
    struct error error;
    assert_true(placement_bound(&sample.problem, &bound, &error));
    assert_int_equal(rounds, 7);

    rounds = 0;
    sample.problem.time_budget = 1;
    assert_true(placement_bound(&sample.problem, &bound, &error));
    assert_int_equal(rounds, 1);
    assert_true(bound > 0);
}

TEST(the_largest_values_do_not_overflow)
{
    struct sample sample;
    sample_draw(&sample, 1, SAMPLE_SURROGATES, 3);
    sample.problem.bandwidth = 1;
    sample.problem.spread_requests = sample.spread;
    for (size_t i = 0; i < COUNT_OF(sample.rtt); i++)
        sample.rtt[i] = sample.origin_rtt[i % COUNT_OF(sample.origin_rtt)] = PLACEMENT_MAX_RTT;
    for (size_t i = 0; i < SAMPLE_SURROGATES; i++) {
        sample.capacity[i] = sample.objects[i].size = INT64_MAX;
        sample.spread[i] = 1e18;
    }
    sample.problem.skip_bound = false;
    for (size_t index = 0; placement_algorithm_name(index); index++) {
        struct placement placement;
        struct placement_figures figures;
        struct error error;
        const char *name = placement_algorithm_name(index);
        assert_true(placement_run(name, &sample.problem, &placement, &error));
        if (!placement_chooses_share(name) && strcmp(name, "auto") != 0)
            assert_int_equal(placement.replica_count, SAMPLE_SURROGATES);
        assert_true(isfinite(placement.cost_ms));
        assert_true(placement.bound_ms > 0 && placement.bound_ms <= placement.cost_ms);
        assert_true(placement_evaluate(&sample.problem, placement.replicas, placement.replica_count,
                                       &figures, &error));
        assert_true(figures.feasible && figures.moved_bytes >= 0 && figures.utility >= 0.5);
        assert_true(placement_settle(&sample.problem, INFINITY, &placement, &error));
        assert_int_equal(placement.replica_count, 0);
        placement_free(&placement);
    }
}

TEST(algorithms_are_known_by_name)
{
    struct placement_problem problem = three_in_a_row();
    struct placement placement;
    struct error error;
    assert_true(placement_check_algorithm("lat-cdn", &error));
    assert_false(placement_run("best", &problem, &placement, &error));
    assert_string_equal(
        error.message,
        "\"best\" is not a placement algorithm; choose from il2p, lat-cdn, utility, "
        "greedy-global, greedy-single, popularity, random, hybrid, optimize, src, auto");
    assert_string_equal(placement_algorithm_name(8), "optimize");
    assert_null(placement_algorithm_name(11));
    assert_true(placement_needs_demand("il2p"));
    assert_false(placement_needs_demand("lat-cdn"));
    assert_false(placement_needs_demand("best"));
}

/* Spoils one field of a valid `sample`. */
#define assert_refused_with(assignment, reason)         \
    do {                                                \
        sample_draw(&sample, 1, 3, 4);                  \
        sample.problem.origin_count = 3;                \
        sample.problem.demand_count = 1;                \
        sample.problem.spread_requests = sample.spread; \
        (assignment);                                   \
        assert_refused(&sample.problem, reason);        \
    } while (0)

TEST(a_bad_problem_is_refused_with_its_cause)
{
    struct sample sample;
    assert_refused_with(sample.problem.surrogate_count = 0, "no surrogate");
    assert_refused_with(sample.problem.object_count = UINT32_MAX, "must be fewer");
    assert_refused_with(sample.problem.bandwidth = 0, "bandwidth");
    assert_refused_with(sample.problem.bandwidth = NAN, "bandwidth");
    assert_refused_with(sample.capacity[2] = -1, "surrogate 2 has a negative capacity");
    assert_refused_with(sample.rtt[5] = -1, "from surrogate 1 to surrogate 2");
    assert_refused_with(sample.rtt[1] = PLACEMENT_MAX_RTT + 1, "from surrogate 0 to surrogate 1");
    assert_refused_with(sample.origin_rtt[7] = INT64_MAX, "from surrogate 2 to origin 1");
    assert_refused_with(sample.objects[3].size = -1, "object 3 has a negative size");
    assert_refused_with(sample.objects[1].origin = 3, "object 1 names origin 3");
    assert_refused_with(sample.spread[2] = -1, "object 2 has -1 requests");
    assert_refused_with(sample.spread[2] = INFINITY, "object 2 has inf requests");
    assert_refused_with(sample.demand[0].object = 4, "names object 4");
    assert_refused_with(sample.demand[0].surrogate = 3, "names surrogate 3");
    assert_refused_with(sample.demand[0].requests = NAN, "nan requests");
    assert_refused_with(sample.problem.time_budget = -1, "time budget");
    assert_refused_with(sample.problem.total_capacity = sample.total_capacity, "total capacity");
    assert_refused_with((sample.problem.pin_count = 1, sample.pins[0].object = 4),
                        "a pin names object 4");
    assert_refused_with((sample.problem.current = sample.pins, sample.problem.current_count = 1,
                         sample.pins[0].surrogate = 3),
                        "the current layout names surrogate 3");
}

/* Every call of the library, as a controller would make them. */
static bool plan(const char *algorithm, const struct placement_problem *problem,
                 struct error *error)
{
    struct placement placement;
    if (!placement_run(algorithm, problem, &placement, error)) {
        assert_true(!placement.replicas && !placement.static_shares);
        return false;
    }
    struct placement_figures figures;
    struct placement_pair *pairs = NULL;
    size_t pair_count = 0;
    bool planned =
        placement_settle(problem, 0, &placement, error) &&
        placement_evaluate(problem, placement.replicas, placement.replica_count, &figures, error) &&
        placement_cooperation(problem, &pairs, &pair_count, error);
    free(pairs);
    placement_free(&placement);
    return planned;
}

/* Springs the trap at each allocation in turn, until a run gets through without reaching it. */
static void fail_at_every_allocation(atomic_bool *cancel, const char *reason)
{
    struct sample sample;
    sample_draw(&sample, 2, 4, 30);
    for (size_t j = 0; j < 3; j++)
        sample.capacity[j] = INT64_MAX; /* so that the list of replicas has to grow */
    sample_pin(&sample, 2);
    sample.problem.skip_bound = false;
    sample.problem.round_limit = 2;
    sample.problem.cancelled = trap.cancel = cancel;
    const char *const algorithms[] = {"il2p", "hybrid", "optimize"};
    for (size_t index = 0; index < COUNT_OF(algorithms); index++) {
        int allocation = 0;
        for (;;) {
            if (cancel)
                atomic_store(cancel, false);
            struct error error = {""};
            trap.countdown = ++allocation;
            if (plan(algorithms[index], &sample.problem, &error))
                break;
            assert_contains(error.message, reason);
        }
        assert_true(trap.countdown > 0 && allocation > 20);
        trap.countdown = 0;
    }
}

TEST(running_out_of_memory_at_any_point_is_an_error)
{
    fail_at_every_allocation(NULL, "out of memory");
}

TEST(a_run_can_be_cancelled_at_any_stage)
{
    static atomic_bool cancelled;
    fail_at_every_allocation(&cancelled, "cancelled");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lat_cdn_takes_the_slow_object_and_il2p_the_loaded_one),
        cmocka_unit_test(no_object_gives_an_empty_placement),
        cmocka_unit_test(the_objective_decides_what_optimize_places),
        cmocka_unit_test(a_pin_that_does_not_fit_is_named),
        cmocka_unit_test(the_bound_stops_at_whichever_limit_comes_first),
        cmocka_unit_test(the_largest_values_do_not_overflow),
        cmocka_unit_test(algorithms_are_known_by_name),
        cmocka_unit_test(a_bad_problem_is_refused_with_its_cause),
        cmocka_unit_test(running_out_of_memory_at_any_point_is_an_error),
        cmocka_unit_test(a_run_can_be_cancelled_at_any_stage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
