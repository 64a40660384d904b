/* rp-cost, with appraisals that the test sets. */
#include "common/base/memory.h"
#include "common/policy/policy.h"
#include "tests/unit/unit.h"

enum {
    OBJECTS = 4,
    SIZE = 100
};

struct world {
    struct policy *policy;
    struct policy_node nodes[OBJECTS];
    struct appraisal appraisals[OBJECTS];
    int appraised;
};

static uint64_t key_of(size_t k)
{
    return (uint64_t)(k + 1) << 56;
}

static struct appraisal appraise(void *context, uint64_t key, const struct policy_node *node,
                                 int64_t size)
{
    (void)node, (void)size;
    struct world *world = context;
    world->appraised++;
    return world->appraisals[(key >> 56) - 1];
}

static void ask(struct world *world, size_t k, int times)
{
    while (times--)
        policy_request_keyed(world->policy, world->nodes[k].size ? &world->nodes[k] : NULL,
                             key_of(k), 0);
}

/* It holds the first three objects, each asked for twice, in their order. */
static void begin(struct world *world)
{
    *world = (struct world){0};
    for (size_t k = 0; k < OBJECTS; k++)
        world->appraisals[k] = (struct appraisal){{.own = 1000}, POPULARITY_UNKNOWN};
    world->policy = policy_create(
        &(struct policy_options){.name = POLICY_BY_COST, .appraiser = {appraise, world}}, 0);
    for (size_t k = 0; k < 3; k++) {
        ask(world, k, 2);
        policy_admit_keyed(world->policy, &world->nodes[k], key_of(k), SIZE, 0);
    }
}

static ptrdiff_t victim(struct world *world)
{
    return policy_victim(world->policy, POLICY_VOLATILE, 0) - world->nodes;
}

static bool offer(struct world *world, int64_t lacking)
{
    return policy_offer(world->policy, key_of(3), SIZE, lacking, 0);
}

TEST(a_hit_appraises_nothing_and_still_protects_its_object)
{
    struct world world;
    begin(&world);
    assert_int_equal(victim(&world), 0);
    world.appraised = 0;
    ask(&world, 0, 3);
    assert_int_equal(world.appraised, 0);
    assert_int_equal(victim(&world), 1);
    policy_destroy(world.policy);
}

TEST(an_offer_finds_out_that_a_copy_has_lost_its_worth)
{
    struct world world;
    begin(&world);
    ask(&world, 3, 1);
    assert_false(offer(&world, SIZE));
    world.appraisals[2].saving.own = 10;
    assert_true(offer(&world, SIZE));
    assert_false(offer(&world, SIZE + 1));
    assert_int_equal(victim(&world), 2);
    policy_destroy(world.policy);
}

TEST(a_refused_object_enters_once_it_is_asked_for_more_than_the_others)
{
    struct world world;
    begin(&world);
    ask(&world, 3, 1);
    assert_false(offer(&world, SIZE));
    assert_true(offer(&world, 0));
    ask(&world, 3, 2);
    assert_true(offer(&world, 3 * SIZE));
    assert_false(offer(&world, 3 * SIZE + 1));
    policy_destroy(world.policy);
}

TEST(what_a_copy_saves_the_peers_counts_too)
{
    struct world world;
    begin(&world);
    world.appraisals[0].saving.others = 1000;
    assert_int_equal(victim(&world), 1);
    policy_destroy(world.policy);
}

TEST(the_fleets_popularity_keeps_an_object_that_is_rare_here)
{
    struct world world;
    begin(&world);
    ask(&world, 1, 2);
    ask(&world, 2, 3);
    assert_int_equal(victim(&world), 0);
    world.appraisals[0].popularity = (struct popularity_share){true, 0.9};
    assert_int_equal(victim(&world), 1);
    policy_destroy(world.policy);
}

TEST(a_new_size_or_a_reconsideration_takes_effect_at_once)
{
    struct world world;
    begin(&world);
    policy_resize(world.policy, &world.nodes[2], 10 * SIZE);
    assert_int_equal(victim(&world), 2);
    world.appraisals[1].saving.own = 1;
    policy_reconsider(world.policy, &world.nodes[1]);
    assert_int_equal(victim(&world), 1);
    policy_destroy(world.policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_hit_appraises_nothing_and_still_protects_its_object),
        cmocka_unit_test(an_offer_finds_out_that_a_copy_has_lost_its_worth),
        cmocka_unit_test(a_refused_object_enters_once_it_is_asked_for_more_than_the_others),
        cmocka_unit_test(what_a_copy_saves_the_peers_counts_too),
        cmocka_unit_test(the_fleets_popularity_keeps_an_object_that_is_rare_here),
        cmocka_unit_test(a_new_size_or_a_reconsideration_takes_effect_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
