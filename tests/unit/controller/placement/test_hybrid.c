/*
 * hybrid against a plain loop, which finds the caches' characteristic times by bisection and their
 * prices by a difference. The two round differently, so each replica need only tie with the best.
 */
#include <math.h>

#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

struct plain {
    struct sample sample;
    struct sample_layout layout;

    /* As at the start of the round. */
    int64_t used[SAMPLE_SURROGATES];
    double times[SAMPLE_SURROGATES];
    double prices[SAMPLE_SURROGATES];
};

struct cache {
    double bytes;
    double cost;
};

static int64_t cache_bytes(const struct plain *plain, size_t j)
{
    return plain->sample.total_capacity[j] - plain->used[j];
}

static double miss_of(const struct plain *plain, size_t k, size_t j, double time)
{
    double requests = plain->sample.requests[k][j];
    bool cacheable = requests > 0 && plain->sample.objects[k].size <= cache_bytes(plain, j);
    return cacheable ? exp(-requests * time) : 1;
}

static struct cache cache_at(const struct plain *plain, size_t j, double time)
{
    const struct sample *sample = &plain->sample;
    struct cache cache = {0, 0};
    for (size_t k = 0; k < sample->problem.object_count; k++) {
        unsigned holders = plain->layout.holders[k];
        if (holders >> j & 1 || sample->objects[k].size > cache_bytes(plain, j))
            continue;
        double miss = miss_of(plain, k, j, time);
        cache.bytes += (1 - miss) * (double)sample->objects[k].size;
        cache.cost += miss * sample->requests[k][j] * sample_latency(sample, j, k, holders);
    }
    return cache;
}

static void start_round(struct plain *plain, size_t j)
{
    plain->used[j] = sample_used(&plain->sample, &plain->layout, j);
    plain->times[j] = INFINITY;
    plain->prices[j] = 0;
    double bytes = (double)cache_bytes(plain, j);
    if (cache_at(plain, j, INFINITY).bytes <= bytes)
        return;
    double time = 0;
    for (int power = 5; power > -45; power--)
        if (cache_at(plain, j, time + ldexp(1, power)).bytes < bytes)
            time += ldexp(1, power);
    struct cache smaller = cache_at(plain, j, time * (1 - 2e-5));
    struct cache larger = cache_at(plain, j, time * (1 + 2e-5));
    plain->times[j] = time;
    plain->prices[j] = (smaller.cost - larger.cost) / (larger.bytes - smaller.bytes);
}

/* Gain less loss, or 0 if the pair may not be placed. */
static double benefit_of(const struct plain *plain, size_t k, size_t j)
{
    const struct sample *sample = &plain->sample;
    int64_t given = sample_used(sample, &plain->layout, j) - plain->used[j];
    if (!sample_admits(sample, &plain->layout, k, j) || given > sample->total_capacity[j] / 16)
        return 0;
    unsigned holders = plain->layout.holders[k];
    double gain = 0;
    for (size_t i = 0; i < sample->problem.surrogate_count; i++)
        gain += sample->requests[k][i] * miss_of(plain, k, i, plain->times[i]) *
                (sample_latency(sample, i, k, holders) -
                 sample_latency(sample, i, k, holders | 1U << j));
    double loss =
        plain->prices[j] * (double)sample->objects[k].size * miss_of(plain, k, j, plain->times[j]);
    return gain > loss * (1 + 1e-6) ? gain - loss : 0;
}

static double best_benefit(const struct plain *plain)
{
    double best = 0;
    for (size_t k = 0; k < plain->sample.problem.object_count; k++)
        for (size_t j = 0; j < plain->sample.problem.surrogate_count; j++)
            best = fmax(best, benefit_of(plain, k, j));
    return best;
}

/* Follows the placement from replica `next` to the end of a round, and returns where that is. */
static size_t follow_round(struct plain *plain, const struct placement *placement, size_t next)
{
    for (size_t j = 0; j < plain->sample.problem.surrogate_count; j++)
        start_round(plain, j);
    for (;; next++) {
        double best = best_benefit(plain);
        if (best == 0)
            return next;
        assert_true(next < placement->replica_count);
        struct placement_replica replica = placement->replicas[next];
        double benefit = benefit_of(plain, replica.object, replica.surrogate);
        assert_near(benefit, best, 1e-5 * best);
        plain->layout.holders[replica.object] |= 1U << replica.surrogate;
    }
}

TEST(hybrid_agrees_with_a_plain_loop)
{
    size_t replicas = 0;
    size_t stopped_with_room = 0;
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct plain plain;
        struct sample *sample = &plain.sample;
        size_t count = 1 + seed % 5;
        sample_draw(sample, seed, count, 5 + seed % 19);
        for (size_t j = 0; j < count; j++) {
            sample->capacity[j] /= 3;
            sample->total_capacity[j] = sample->capacity[j] * (int64_t)(2 + seed % 4) / 2;
        }
        sample->problem.total_capacity = seed % 4 ? sample->total_capacity : NULL;
        if (seed % 3 == 0)
            sample_pin(sample, seed);
        struct placement placement = sample_run(sample, "hybrid");

        plain.layout = sample_layout_of(sample->pins, sample->problem.pin_count);
        size_t followed = sample_pin_count(sample);
        for (size_t before = SIZE_MAX; followed != before;) {
            before = followed;
            followed = follow_round(&plain, &placement, followed);
        }
        assert_int_equal(placement.replica_count, followed);
        for (size_t j = 0; j < count; j++) {
            assert_near(placement.static_shares[j] * (double)sample->total_capacity[j],
                        (double)plain.used[j], 1e-6);
            stopped_with_room += sample_admits(sample, &plain.layout, 0, j);
        }
        replicas += followed;
        placement_free(&placement);
    }
    assert_true(replicas > 1500 && stopped_with_room > 50);
}

TEST(hybrid_pushes_nothing_if_the_caches_can_hold_everything)
{
    struct sample sample;
    sample_draw(&sample, 3, 4, 20);
    for (size_t j = 0; j < 4; j++)
        sample.capacity[j] = INT32_MAX;
    struct placement placement = sample_run(&sample, "hybrid");
    assert_int_equal(placement.replica_count, 0);
    assert_true(placement.static_shares[0] == 0);
    placement_free(&placement);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hybrid_agrees_with_a_plain_loop),
        cmocka_unit_test(hybrid_pushes_nothing_if_the_caches_can_hold_everything),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
