/* il2p and lat-cdn must choose the replicas that the papers' loops choose, in the same order. */
#include <math.h>

#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

struct plain {
    const struct sample *sample;
    bool by_load; /* il2p */
    unsigned holders[SAMPLE_OBJECTS];
    int64_t used[SAMPLE_SURROGATES];
};

/* Phase 1. Returns INFINITY if the object fits nowhere. */
static double least_latency(const struct plain *plain, size_t k, uint32_t *best)
{
    const struct sample *sample = plain->sample;
    double least = INFINITY;
    for (uint32_t j = 0; j < sample->problem.surrogate_count; j++) {
        if (plain->holders[k] >> j & 1 ||
            plain->used[j] + sample->objects[k].size > sample->capacity[j])
            continue;
        double latency = 0;
        for (size_t i = 0; i < sample->problem.surrogate_count; i++)
            latency += sample_latency(sample, i, k, plain->holders[k] | 1U << j);
        if (latency < least) {
            least = latency;
            *best = j;
        }
    }
    return least;
}

static double load_of(const struct sample *sample, size_t k)
{
    double access_rate = 0;
    for (size_t i = 0; i < sample->problem.surrogate_count; i++)
        access_rate += sample->requests[k][i];
    return access_rate * (double)sample->objects[k].size;
}

/* Phase 2. False once nothing fits. */
static bool place_next(struct plain *plain, struct placement_replica *chosen)
{
    double largest = -1;
    for (uint32_t k = 0; k < plain->sample->problem.object_count; k++) {
        uint32_t j = 0;
        double value = least_latency(plain, k, &j);
        if (isinf(value))
            continue;
        if (plain->by_load)
            value *= load_of(plain->sample, k);
        if (value > largest) {
            largest = value;
            *chosen = (struct placement_replica){.object = k, .surrogate = j};
        }
    }
    if (largest < 0)
        return false;
    plain->holders[chosen->object] |= 1U << chosen->surrogate;
    plain->used[chosen->surrogate] += plain->sample->objects[chosen->object].size;
    return true;
}

static size_t compare(const char *algorithm, uint64_t seed)
{
    struct sample sample;
    size_t objects = 1 + seed % (seed % 7 ? 13 : SAMPLE_OBJECTS);
    sample_draw(&sample, seed, 1 + seed / 3 % SAMPLE_SURROGATES, objects);
    struct placement placement;
    struct error error;
    assert_true(placement_run(algorithm, &sample.problem, &placement, &error));

    struct plain plain = {.sample = &sample, .by_load = strcmp(algorithm, "il2p") == 0};
    size_t count = 0;
    for (struct placement_replica next = {0}; place_next(&plain, &next); count++)
        if (count >= placement.replica_count || placement.replicas[count].object != next.object ||
            placement.replicas[count].surrogate != next.surrogate)
            fail_msg("seed %d: replica %zu should be object %u at surrogate %u", (int)seed, count,
                     next.object, next.surrogate);
    assert_int_equal(placement.replica_count, count);

    double cost = 0;
    for (size_t k = 0; k < objects; k++)
        cost += sample_cost_ms(&sample, k, plain.holders[k]);
    assert_near(placement.cost_ms, cost, 1e-9);
    assert_true(placement.bound_ms >= 0 && placement.bound_ms <= placement.cost_ms);
    placement_free(&placement);
    return count;
}

TEST(il2p_agrees_with_the_paper)
{
    size_t replicas = 0;
    for (uint64_t seed = 0; seed < 300; seed++)
        replicas += compare("il2p", seed);
    assert_true(replicas > 3000);
}

TEST(lat_cdn_agrees_with_the_paper)
{
    size_t replicas = 0;
    for (uint64_t seed = 300; seed < 600; seed++)
        replicas += compare("lat-cdn", seed);
    assert_true(replicas > 3000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(il2p_agrees_with_the_paper),
        cmocka_unit_test(lat_cdn_agrees_with_the_paper),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
