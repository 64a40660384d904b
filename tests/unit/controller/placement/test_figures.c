/* What is reported about a layout and a fleet: its figures, and the cooperation test. */
#include <math.h>

#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

static size_t draw_replicas(const struct sample *sample, uint64_t *seed,
                            struct placement_replica *replicas)
{
    const struct placement_problem *problem = &sample->problem;
    size_t count =
        (size_t)draw(seed, 0, (int64_t)(problem->object_count * problem->surrogate_count));
    for (size_t entry = 0; entry < count; entry++) {
        replicas[entry].object = (uint32_t)draw(seed, 0, (int64_t)problem->object_count - 1);
        replicas[entry].surrogate = (uint32_t)draw(seed, 0, (int64_t)problem->surrogate_count - 1);
    }
    return count;
}

/* SAMPLE_SURROGATES stands for the origin. */
static size_t source_of(const struct sample *sample, size_t i, size_t k, unsigned holders)
{
    size_t count = sample->problem.surrogate_count;
    double transfer = 8e6 * (double)sample->objects[k].size / sample->problem.bandwidth;
    if (holders >> i & 1)
        return i;
    for (size_t j = 0; j < count; j++)
        if (holders >> j & 1 &&
            (double)sample->rtt[i * count + j] + transfer == sample_latency(sample, i, k, holders))
            return j;
    return SAMPLE_SURROGATES;
}

static void check_traffic(const struct sample *sample, const struct sample_layout *layout,
                          const struct placement_figures *figures)
{
    double up[SAMPLE_SURROGATES + 1] = {0};
    double down[SAMPLE_SURROGATES] = {0};
    double hits = 0;
    double requested = 0;
    for (size_t k = 0; k < sample->problem.object_count; k++) {
        for (size_t i = 0; i < sample->problem.surrogate_count; i++) {
            double bytes = sample->requests[k][i] * (double)sample->objects[k].size;
            size_t source = source_of(sample, i, k, layout->holders[k]);
            requested += bytes;
            up[i] += bytes;
            hits += source == i ? sample->requests[k][i] : 0;
            up[source] += source == i ? 0 : bytes;
            down[i] += source == i ? 0 : bytes;
        }
    }
    double utilities = 0;
    double active = 0;
    for (size_t j = 0; j < sample->problem.surrogate_count; j++) {
        utilities += atan2(up[j], down[j]) / M_PI_2;
        active += up[j] > 0;
    }
    assert_near(figures->local_hit_ratio, hits / sample->total_requests, 1e-12);
    double scale = sample->no_demand ? (double)sample->problem.surrogate_count : 1;
    assert_near(figures->requested_bytes * scale, requested, 1e-3);
    assert_near(figures->origin_bytes * scale, up[SAMPLE_SURROGATES], 1e-3);
    if (active > 0)
        assert_near(figures->utility, utilities / active, 1e-9);
    else
        assert_true(isnan(figures->utility));
}

/* Does to the sample's own table what smooth_demand should do. */
static void smooth(struct sample *sample)
{
    double of_object[SAMPLE_OBJECTS] = {0};
    double of_surrogate[SAMPLE_SURROGATES] = {0};
    for (size_t pair = 0; pair < SAMPLE_PAIRS; pair++) {
        size_t k = pair / SAMPLE_SURROGATES;
        size_t i = pair % SAMPLE_SURROGATES;
        of_object[k] += sample->requests[k][i];
        of_surrogate[i] += sample->requests[k][i];
    }
    for (size_t k = 0; k < SAMPLE_OBJECTS; k++)
        for (size_t i = 0; i < SAMPLE_SURROGATES; i++)
            sample->requests[k][i] = 0.5 * sample->requests[k][i] +
                                     0.5 * of_surrogate[i] * of_object[k] / sample->total_requests;
    sample->problem.smooth_demand = true;
}

TEST(any_layout_gets_the_figures_of_a_plain_count)
{
    int feasible = 0;
    for (uint64_t seed = 0, stream = 1; seed < 300; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 1 + seed % SAMPLE_SURROGATES, 1 + seed % 17);
        if (seed % 3 == 0)
            sample_pin(&sample, seed);
        if (seed % 5 == 0)
            smooth(&sample);
        struct placement_replica replicas[SAMPLE_PAIRS];
        struct placement_replica current[SAMPLE_PAIRS];
        size_t count = draw_replicas(&sample, &stream, replicas);
        sample.problem.current = current;
        sample.problem.current_count = draw_replicas(&sample, &stream, current);
        sample.problem.objective = seed % 7 ? PLACEMENT_BY_REQUESTS : PLACEMENT_BY_BYTES;
        struct placement_figures figures;
        struct error error;
        assert_true(placement_evaluate(&sample.problem, replicas, count, &figures, &error));

        struct sample_layout layout = sample_layout_of(replicas, count);
        struct sample_layout before = sample_layout_of(current, sample.problem.current_count);
        assert_near(figures.cost_ms, sample_layout_cost_ms(&sample, &layout), 1e-9);
        sample.problem.objective = PLACEMENT_BY_REQUESTS;
        assert_near(figures.request_cost_ms, sample_layout_cost_ms(&sample, &layout), 1e-9);
        sample.problem.objective = PLACEMENT_BY_BYTES;
        assert_near(figures.byte_cost_ms, sample_layout_cost_ms(&sample, &layout), 1e-9);
        check_traffic(&sample, &layout, &figures);
        for (size_t k = 0; k < sample.problem.object_count; k++) {
            int64_t size = sample.objects[k].size;
            figures.stored_bytes -= size * __builtin_popcount(layout.holders[k]);
            figures.moved_bytes -=
                size * __builtin_popcount(layout.holders[k] & ~before.holders[k]);
        }
        assert_true(figures.stored_bytes == 0 && figures.moved_bytes == 0);
        assert_int_equal(figures.feasible, sample_feasible(&sample, &layout));
        feasible += figures.feasible;
    }
    assert_in_range(feasible, 30, 270);
}

TEST(a_layout_that_names_an_unknown_object_is_refused)
{
    struct sample sample;
    sample_draw(&sample, 1, 2, 3);
    struct placement_figures figures;
    struct error error;
    struct placement_replica replica = {.object = 3};
    assert_false(placement_evaluate(&sample.problem, &replica, 1, &figures, &error));
    assert_contains(error.message, "the layout names object 3");
}

/* Eq. 5 as printed, with ranks from 1. The sample's popularity must fall with the index. */
static double gain_ms(const struct sample *sample, const struct placement_pair *pair, size_t shared)
{
    size_t count = sample->problem.surrogate_count;
    int64_t round_trips = sample->rtt[pair->first * count + pair->second] +
                          sample->rtt[pair->second * count + pair->first];
    double gain = 0;
    double total = 0;
    for (size_t rank = 1; rank <= sample->problem.object_count; rank++) {
        double requests = sample->spread[rank - 1];
        total += requests;
        if (rank > 2 * pair->slots - shared)
            continue;
        const int64_t *to_origin = &sample->origin_rtt[sample->objects[rank - 1].origin];
        size_t origins = sample->problem.origin_count;
        if (rank > pair->slots)
            gain += requests *
                    (double)(to_origin[pair->first * origins] + to_origin[pair->second * origins]) /
                    2;
        if (rank > shared)
            gain -= requests * ((double)round_trips / 2) / 2;
    }
    return gain / total / 1000;
}

TEST(each_pair_gets_the_best_l_of_equation_5)
{
    int cooperating = 0;
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct sample sample;
        sample_draw(&sample, seed, 4, 30);
        sample.problem.spread_requests = sample.spread;
        sample.problem.demand_count = 0;
        for (size_t k = 0; k < 30; k++) {
            sample.spread[k] = pow((double)k + 1, -0.3 * (double)(1 + seed % 5));
            sample.objects[k].size = k % 2 ? 50 : 150;
        }
        for (size_t j = 0; j < 4; j++)
            sample.capacity[j] = (int64_t)((seed * 37 + j * 700) % 4000);
        struct placement_pair *pairs = NULL;
        size_t count = 0;
        struct error error;
        assert_true(placement_cooperation(&sample.problem, &pairs, &count, &error));
        assert_int_equal(count, 6);
        assert_true(pairs[3].first == 1 && pairs[3].second == 2);
        for (const struct placement_pair *pair = pairs; pair < pairs + count; pair++) {
            double bytes =
                fmin((double)sample.capacity[pair->first], (double)sample.capacity[pair->second]);
            assert_int_equal(pair->slots, (size_t)fmin(bytes / 100, 30));
            assert_near(pair->gain_ms, gain_ms(&sample, pair, pair->shared), 1e-9);
            for (size_t shared = 0; shared <= pair->slots; shared++)
                assert_true(gain_ms(&sample, pair, shared) <= pair->gain_ms + 1e-9);
            assert_int_equal(pair->gain_ms > 0, pair->shared < pair->slots);
            cooperating += pair->gain_ms > 0;
        }
        free(pairs);
    }
    assert_in_range(cooperating, 200, 1100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_layout_gets_the_figures_of_a_plain_count),
        cmocka_unit_test(a_layout_that_names_an_unknown_object_is_refused),
        cmocka_unit_test(each_pair_gets_the_best_l_of_equation_5),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
