/* The papers' algorithms must choose the replicas that plain loops choose, in the same order. */

#include "tests/unit/common/support.h"
#include "tests/unit/controller/placement/sample.h"

enum {
    CASES = 300
};

struct plain {
    struct sample sample;
    struct sample_layout layout;
};

/* The rank of a pair that fits: the largest goes first, and a negative one never. */
typedef double plain_rule(const struct plain *plain, size_t k, size_t j);

static double summed_latency(const struct plain *plain, size_t k, size_t j)
{
    double latency = 0;
    for (size_t i = 0; i < plain->sample.problem.surrogate_count; i++)
        latency += sample_latency(&plain->sample, i, k, plain->layout.holders[k] | 1U << j);
    return latency;
}

/* Only the surrogate that wins phase 1 takes part in phase 2. */
static double lat_cdn(const struct plain *plain, size_t k, size_t j)
{
    double latency = summed_latency(plain, k, j);
    for (size_t other = 0; other < plain->sample.problem.surrogate_count; other++)
        if (sample_admits(&plain->sample, &plain->layout, k, other) &&
            summed_latency(plain, k, other) < latency + (other < j ? 0.5 : 0))
            return -1;
    return latency;
}

static double il2p(const struct plain *plain, size_t k, size_t j)
{
    double access_rate = 0;
    for (size_t i = 0; i < plain->sample.problem.surrogate_count; i++)
        access_rate += plain->sample.requests[k][i];
    double latency = lat_cdn(plain, k, j);
    return latency < 0 ? -1 : access_rate * (double)plain->sample.objects[k].size * latency;
}

static double popularity(const struct plain *plain, size_t k, size_t j)
{
    return plain->sample.requests[k][j];
}

static double greedy_single(const struct plain *plain, size_t k, size_t j)
{
    return plain->sample.requests[k][j] * sample_latency(&plain->sample, j, k, 0);
}

static double greedy_global(const struct plain *plain, size_t k, size_t j)
{
    return plain->sample.requests[k][j] *
           sample_latency(&plain->sample, j, k, plain->layout.holders[k]);
}

static double utility(const struct plain *plain, size_t k, size_t j)
{
    const struct sample *sample = &plain->sample;
    unsigned holders = plain->layout.holders[k];
    double uploads = 0;
    for (size_t i = 0; i < sample->problem.surrogate_count; i++)
        if (i == j ||
            sample_latency(sample, i, k, holders | 1U << j) < sample_latency(sample, i, k, holders))
            uploads += sample->requests[k][i];
    return uploads;
}

static uint64_t split_mix(uint64_t state)
{
    uint64_t z = state + UINT64_C(0x9e3779b97f4a7c15);
    z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
    return z ^ (z >> 31);
}

static double lottery(const struct plain *plain, size_t k, size_t j)
{
    return (double)(split_mix(split_mix(split_mix(plain->sample.problem.seed) + k) + j) >> 11);
}

/* False once nothing fits. */
static bool place_next(struct plain *plain, plain_rule *rule, struct placement_replica *chosen)
{
    double largest = -1;
    for (uint32_t k = 0; k < plain->sample.problem.object_count; k++) {
        for (uint32_t j = 0; j < plain->sample.problem.surrogate_count; j++) {
            double value =
                sample_admits(&plain->sample, &plain->layout, k, j) ? rule(plain, k, j) : -1;
            if (value > largest) {
                largest = value;
                *chosen = (struct placement_replica){.object = k, .surrogate = j};
            }
        }
    }
    if (largest < 0)
        return false;
    plain->layout.holders[chosen->object] |= 1U << chosen->surrogate;
    return true;
}

static size_t compare_case(const char *algorithm, plain_rule *rule, uint64_t seed)
{
    struct plain plain;
    struct sample *sample = &plain.sample;
    size_t objects = 1 + seed % (seed % 29 ? 13 : SAMPLE_OBJECTS);
    sample_draw(sample, seed, 1 + seed / 3 % SAMPLE_SURROGATES, objects);
    if (seed % 3 == 0)
        sample_pin(sample, seed);
    /* Neither may sway a published algorithm. */
    sample->problem.objective = seed % 5 ? PLACEMENT_BY_REQUESTS : PLACEMENT_BY_BYTES;
    sample->problem.current = &(struct placement_replica){0, 0};
    sample->problem.current_count = seed % 2;
    struct placement placement = sample_run(sample, algorithm);

    plain.layout = sample_layout_of(sample->pins, sample->problem.pin_count);
    size_t count = sample_pin_count(sample);
    for (struct placement_replica next = {0}; place_next(&plain, rule, &next); count++)
        if (count >= placement.replica_count || placement.replicas[count].object != next.object ||
            placement.replicas[count].surrogate != next.surrogate)
            fail_msg("seed %d: replica %zu should be object %u at surrogate %u", (int)seed, count,
                     next.object, next.surrogate);
    assert_int_equal(placement.replica_count, count);
    assert_null(placement.static_shares);
    placement_free(&placement);
    return count;
}

static void compare(const char *algorithm, plain_rule *rule)
{
    size_t replicas = 0;
    for (uint64_t seed = 0; seed < CASES; seed++)
        replicas += compare_case(algorithm, rule, seed);
    assert_true(replicas > 3000);
}

TEST(il2p_agrees_with_the_paper)
{
    compare("il2p", il2p);
}

TEST(lat_cdn_agrees_with_the_paper)
{
    compare("lat-cdn", lat_cdn);
}

TEST(popularity_agrees_with_the_paper)
{
    compare("popularity", popularity);
}

TEST(greedy_single_agrees_with_the_paper)
{
    compare("greedy-single", greedy_single);
}

TEST(greedy_global_agrees_with_the_paper)
{
    compare("greedy-global", greedy_global);
}

TEST(utility_agrees_with_the_paper)
{
    compare("utility", utility);
}

TEST(random_follows_its_seed_until_nothing_fits)
{
    compare("random", lottery);
}

/* 200 draws are expected for each pair, with a standard deviation of 13.5. */
TEST(random_favours_no_pair)
{
    struct sample sample;
    sample_draw(&sample, 1, 3, 4);
    for (size_t j = 0; j < 3; j++)
        sample.capacity[j] = INT32_MAX;
    int firsts[4][3] = {{0}};
    for (sample.problem.seed = 0; sample.problem.seed < 2400; sample.problem.seed++) {
        struct placement placement = sample_run(&sample, "random");
        firsts[placement.replicas[0].object][placement.replicas[0].surrogate]++;
        placement_free(&placement);
    }
    for (size_t pair = 0; pair < 12; pair++)
        assert_in_range(firsts[pair / 3][pair % 3], 150, 250);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(il2p_agrees_with_the_paper),
        cmocka_unit_test(lat_cdn_agrees_with_the_paper),
        cmocka_unit_test(popularity_agrees_with_the_paper),
        cmocka_unit_test(greedy_single_agrees_with_the_paper),
        cmocka_unit_test(greedy_global_agrees_with_the_paper),
        cmocka_unit_test(utility_agrees_with_the_paper),
        cmocka_unit_test(random_follows_its_seed_until_nothing_fits),
        cmocka_unit_test(random_favours_no_pair),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
