#include "common/base/clock.h"
#include "surrogated/sites/balancer.h"
#include "tests/unit/common/support.h"

/* A pool with one origin for each letter. */
struct world {
    struct origin origins[POOL_MAX_ORIGINS];
    struct origin_pool pool;
    struct balancer balancer;
};

static void begin(struct world *world, const char *letters, enum balance balance,
                  const struct world *earlier)
{
    static char no_path[] = "";
    static char health_path[] = "/health";
    *world = (struct world){.pool = {.balance = (int)balance, .health_path = health_path}};
    world->pool.origins = (struct origin_list){world->origins, strlen(letters)};
    for (size_t i = 0; letters[i]; i++)
        world->origins[i] = (struct origin){.server.text = {letters[i]}, .path = no_path};
    balancer_init(&world->balancer, &world->pool, earlier ? &earlier->balancer : NULL);
}

struct letters {
    char text[POOL_MAX_ORIGINS + 1];
};

static struct letters choose(struct world *world, uint64_t hash, int64_t now)
{
    struct letters letters = {0};
    struct origin_order order = balancer_choose(&world->balancer, hash, now);
    for (size_t i = 0; i < order.count; i++)
        letters.text[i] = world->origins[order.items[i]].server.text[0];
    return letters;
}

static void expect(struct world *world, int64_t now, const char *wanted)
{
    struct letters letters = choose(world, 0, now);
    assert_string_equal(letters.text, wanted);
}

TEST(a_failed_origin_comes_last_for_a_while_and_an_unhealthy_one_not_at_all)
{
    struct world world;
    begin(&world, "abc", BALANCE_FAILOVER, NULL);
    expect(&world, 0, "abc");
    balancer_note_failure(world.balancer.states[0], 0);
    expect(&world, 9 * SECOND, "bca");
    expect(&world, 10 * SECOND, "abc");
    world.balancer.states[1]->is_unhealthy = true;
    expect(&world, 0, "ca");
    world.balancer.states[0]->is_unhealthy = world.balancer.states[2]->is_unhealthy = true;
    expect(&world, MINUTE, "abc");
    balancer_free(&world.balancer);
}

TEST(round_robin_spreads_the_share_of_a_failed_origin_evenly)
{
    struct world world;
    begin(&world, "abc", BALANCE_ROUND_ROBIN, NULL);
    expect(&world, 0, "abc");
    expect(&world, 0, "bca");
    balancer_note_failure(world.balancer.states[0], 0);
    for (int i = 0; i < 2; i++) {
        expect(&world, 0, "bca");
        expect(&world, 0, "cba");
    }
    balancer_free(&world.balancer);
}

TEST(least_busy_takes_turns_among_equals)
{
    struct world world;
    begin(&world, "abc", BALANCE_LEAST_BUSY, NULL);
    world.balancer.states[0]->busy = 1;
    expect(&world, 0, "bca");
    expect(&world, 0, "bca");
    expect(&world, 0, "cba");
    balancer_free(&world.balancer);
}

TEST(a_hash_is_even_and_moves_only_the_keys_of_an_origin_that_leaves)
{
    struct world before;
    struct world after;
    begin(&before, "abcc", BALANCE_HASH, NULL);
    begin(&after, "cbc", BALANCE_HASH, NULL);
    int counts[3] = {0};
    for (uint64_t hash = 0; hash < 4000; hash++) {
        struct letters was = choose(&before, hash, 0);
        counts[was.text[0] - 'a']++;
        assert_int_equal(choose(&after, hash, 0).text[0], was.text[was.text[0] == 'a']);
    }
    assert_in_range(counts[0], 900, 1100);
    assert_in_range(counts[2], 1900, 2100);
    balancer_free(&before.balancer);
    balancer_free(&after.balancer);
}

TEST(a_state_stays_with_its_url)
{
    struct world before;
    struct world after;
    begin(&before, "ab", BALANCE_FAILOVER, NULL);
    before.balancer.states[0]->is_unhealthy = true;
    begin(&after, "cab", BALANCE_FAILOVER, &before);
    balancer_free(&before.balancer);
    expect(&after, 0, "cb");
    balancer_free(&after.balancer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failed_origin_comes_last_for_a_while_and_an_unhealthy_one_not_at_all),
        cmocka_unit_test(round_robin_spreads_the_share_of_a_failed_origin_evenly),
        cmocka_unit_test(least_busy_takes_turns_among_equals),
        cmocka_unit_test(a_hash_is_even_and_moves_only_the_keys_of_an_origin_that_leaves),
        cmocka_unit_test(a_state_stays_with_its_url),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
