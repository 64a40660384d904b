/* What counts as a change of the problem, and what does not. */
#include "controller/placement/basis.h"
#include "tests/unit/common/support.h"

enum {
    SURROGATES = 2,
    OBJECTS = 1000,
    PAIRS = SURROGATES * OBJECTS
};

static struct {
    struct placement_problem problem;
    int64_t capacity[SURROGATES];
    int64_t rtt[SURROGATES * SURROGATES];
    int64_t origin_rtt[SURROGATES];
    uint64_t keys[OBJECTS];
    struct placement_object objects[OBJECTS];
    double listed[OBJECTS];
    struct placement_demand demand[PAIRS]; /* [k * SURROGATES + i] */
    struct placement_replica pin;
} now;

static struct placement_basis then;

static void take(struct placement_basis *basis)
{
    struct error error;
    placement_basis_free(basis);
    if (!placement_basis_take(basis, &now.problem, now.keys, &error))
        fail_msg("%s", error.message);
}

static void start(double requests)
{
    memset(&now, 0, sizeof now);
    now.problem = (struct placement_problem){
        .surrogate_count = SURROGATES,
        .capacity = now.capacity,
        .rtt = now.rtt,
        .origin_count = 1,
        .origin_rtt = now.origin_rtt,
        .object_count = OBJECTS,
        .objects = now.objects,
        .spread_requests = now.listed,
        .demand_count = PAIRS,
        .demand = now.demand,
        .pins = &now.pin,
        .bandwidth = 1e8,
    };
    now.rtt[1] = now.rtt[2] = now.origin_rtt[0] = now.origin_rtt[1] = 10000;
    for (uint32_t k = 0; k < OBJECTS; k++) {
        now.keys[k] = k;
        for (uint32_t i = 0; i < SURROGATES; i++)
            now.demand[k * SURROGATES + i] = (struct placement_demand){k, i, requests};
    }
    take(&then);
}

static int finish(void **state)
{
    (void)state;
    placement_basis_free(&then);
    return 0;
}

static bool differs(void)
{
    struct placement_basis basis = {0};
    take(&basis);
    bool result = placement_basis_differs(&then, &basis, 0.05);
    placement_basis_free(&basis);
    return result;
}

#define assert_turns(place, too_little, enough) \
    do {                                        \
        (place) = (too_little);                 \
        assert_false(differs());                \
        (place) = (enough);                     \
        assert_true(differs());                 \
        take(&then);                            \
    } while (0)

static void scale(size_t first, size_t step, size_t end, double factor)
{
    for (size_t entry = first; entry < end; entry += step)
        now.demand[entry].requests *= factor;
}

static void exact_inputs_count_at_once_and_measured_ones_beyond_their_jitter(void **state)
{
    (void)state;
    start(10);
    assert_turns(now.capacity[1], 0, 1);
    assert_turns(now.problem.pin_count, 0, 1);
    assert_turns(now.pin.surrogate, 0, 1);
    assert_turns(now.problem.objective, PLACEMENT_BY_REQUESTS, PLACEMENT_BY_BYTES);
    assert_turns(now.rtt[2], 12000, 13000);
    assert_turns(now.origin_rtt[1], 8500, 7500);
    assert_turns(now.problem.bandwidth, 1.9e8, 2.1e8);
    assert_turns(now.listed[7], 15, 25);
}

static void one_object_among_many_counts_once_it_is_beyond_chance(void **state)
{
    (void)state;
    start(1);
    assert_turns(now.demand[0].requests, 20, 50);
    start(100);
    assert_turns(now.objects[3].size, 0, 1);
}

static void many_changes_count_together_though_each_could_be_chance(void **state)
{
    (void)state;
    start(4);
    scale(0, 1, 2, 3);
    assert_false(differs());
    scale(2, 1, PAIRS / 2, 3);
    scale(PAIRS / 2, 1, PAIRS, 0.1);
    assert_true(differs());
}

static void a_shift_between_surrogates_counts_though_each_pair_is_rare(void **state)
{
    (void)state;
    start(0.2);
    scale(0, SURROGATES, PAIRS, 1.7);
    scale(1, SURROGATES, PAIRS, 0.3);
    assert_true(differs());
}

static void heavy_traffic_may_waver_within_the_tolerance(void **state)
{
    (void)state;
    start(1e8);
    assert_turns(now.demand[0].requests, 1.04e8, 1.06e8);
}

static void volume_counts_when_it_doubles_or_halves_beyond_chance(void **state)
{
    (void)state;
    start(100);
    scale(0, 1, PAIRS, 1.9);
    assert_false(differs());
    scale(0, 1, PAIRS, 1.1);
    assert_true(differs());
    scale(0, 1, PAIRS, 0);
    assert_true(differs());
    start(0.001);
    scale(0, 1, PAIRS, 4);
    assert_false(differs());
}

static void an_object_is_known_by_its_key_and_not_its_index(void **state)
{
    (void)state;
    start(10);
    scale(0, 1, SURROGATES, 100);
    take(&then);
    now.demand[0].object = now.demand[1].object = 1;
    now.demand[2].object = now.demand[3].object = 0;
    assert_true(differs());
    now.keys[0] = 1;
    now.keys[1] = 0;
    assert_false(differs());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_inputs_count_at_once_and_measured_ones_beyond_their_jitter),
        cmocka_unit_test(one_object_among_many_counts_once_it_is_beyond_chance),
        cmocka_unit_test(many_changes_count_together_though_each_could_be_chance),
        cmocka_unit_test(a_shift_between_surrogates_counts_though_each_pair_is_rare),
        cmocka_unit_test(heavy_traffic_may_waver_within_the_tolerance),
        cmocka_unit_test(volume_counts_when_it_doubles_or_halves_beyond_chance),
        cmocka_unit_test(an_object_is_known_by_its_key_and_not_its_index),
    };
    return cmocka_run_group_tests(tests, NULL, finish);
}
