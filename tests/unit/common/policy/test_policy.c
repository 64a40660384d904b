/* The contract of policy.h, in cases small enough to work out on paper. */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/policy/policy.h"
#include "tests/unit/common/policy/appraiser.h"
#include "tests/unit/common/support.h"

static const char *const names[] = {"rp-adaptive", "rp", "lru", "rp-cost"};

static struct policy *create(const char *name, int64_t period)
{
    return policy_create(
        &(struct policy_options){.name = name, .period = period, .appraiser = {appraise_alike}}, 0);
}

static void miss(struct policy *policy, struct policy_node *node, int64_t size, int64_t now)
{
    policy_request(policy, NULL, now);
    policy_admit_keyed(policy, node, POLICY_NO_KEY, size, now);
}

TEST(an_unknown_name_gets_the_list_of_policies)
{
    struct error error;
    assert_true(policy_check_name("rp", &error));
    assert_true(policy_check_name("lru", &error));
    assert_false(policy_check_name("fifo", &error));
    assert_string_equal(error.message,
                        "\"fifo\" is not a policy; choose from rp-adaptive, rp, lru, rp-cost");
}

TEST(an_empty_policy_has_no_victim)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct policy *policy = create(names[i], DAY);
        policy_request(policy, NULL, 1);
        assert_null(policy_victim(policy, POLICY_RESIDENT_TOO, 3 * DAY));
        assert_int_equal(policy_evictable_bytes(policy, POLICY_RESIDENT_TOO, 3 * DAY), 0);
        policy_destroy(policy);
    }
}

TEST(a_pinned_object_is_no_victim_and_keeps_its_place)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct policy *policy = create(names[i], DAY);
        struct policy_node old;
        struct policy_node young;
        miss(policy, &old, 10, 1);
        miss(policy, &young, 200, 2);
        policy_pin(policy, &old, true);
        assert_ptr_equal(policy_victim(policy, POLICY_RESIDENT_TOO, 3), &young);
        assert_int_equal(policy_evictable_bytes(policy, POLICY_RESIDENT_TOO, 3), 200);
        policy_resize(policy, &old, 30);
        policy_pin(policy, &old, false);
        assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 4), &old);
        assert_int_equal(policy_evictable_bytes(policy, POLICY_VOLATILE, 4), 230);
        policy_destroy(policy);
    }
}

/* With T = 100, T q is 300 - 50 for the popular object and 100 for the recent one at t = 50. */
TEST(rp_keeps_a_popular_object_until_its_penalties_add_up)
{
    struct policy *policy = create("rp", 100);
    struct policy_node popular;
    struct policy_node recent;
    miss(policy, &popular, 1, 0);
    policy_request(policy, &popular, 0);
    policy_request(policy, &popular, 0);
    miss(policy, &recent, 1, 50);
    for (int misses = 0; misses < 3; misses++) {
        assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 50), &recent);
        policy_request(policy, NULL, 50);
    }
    /* Both are at 100 now, and the tie goes against the less recent. */
    assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 50), &popular);
    policy_destroy(policy);
}

TEST(rp_makes_an_object_with_a_positive_quality_resident_for_one_period)
{
    struct policy *policy = create("rp", 100);
    struct policy_node zero;
    struct policy_node positive;
    miss(policy, &zero, 1, 0);
    miss(policy, &positive, 20, 1);
    policy_request(policy, NULL, 99); /* T q is now 100 - 1 - 99, and 100 - 98. */
    assert_int_equal(policy_evictable_bytes(policy, POLICY_VOLATILE, 99), 21);
    assert_int_equal(policy_evictable_bytes(policy, POLICY_VOLATILE, 100), 1);
    assert_true(positive.resident);

    policy_remove(policy, &zero);
    assert_null(policy_victim(policy, POLICY_VOLATILE, 199));
    assert_ptr_equal(policy_victim(policy, POLICY_RESIDENT_TOO, 199), &positive);
    assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 200), &positive);
    policy_destroy(policy);
}

TEST(rp_has_no_resident_after_an_idle_period)
{
    struct policy *policy = create("rp", 1);
    struct policy_node node;
    miss(policy, &node, 1, 0);
    assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 1000 * DAY), &node);
    assert_false(node.resident);
    policy_destroy(policy);
}

TEST(destroying_does_not_touch_the_nodes)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct policy *policy = create(names[i], DAY);
        struct policy_node node;
        miss(policy, &node, 1, 0);
        memset(&node, 0x55, sizeof node);
        policy_destroy(policy);
        for (size_t byte = 0; byte < sizeof node; byte++)
            assert_int_equal(((const unsigned char *)&node)[byte], 0x55);
    }
}

TEST(a_warm_start_is_evicted_in_the_order_of_the_standings)
{
    enum {
        COUNT = 20000
    };
    struct policy_node *nodes = memory_zeroed(COUNT, sizeof *nodes);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct policy *policy = create(names[i], DAY);
        for (size_t k = 0; k < COUNT; k++)
            policy_restore(policy, &nodes[k], k + 1, 1, -2000 * (int32_t)(COUNT - k) - 20000000);
        for (size_t k = 0; k < COUNT; k++) {
            assert_ptr_equal(policy_victim(policy, POLICY_VOLATILE, 0), &nodes[k]);
            policy_remove(policy, &nodes[k]);
        }
        policy_destroy(policy);
    }
    free(nodes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unknown_name_gets_the_list_of_policies),
        cmocka_unit_test(an_empty_policy_has_no_victim),
        cmocka_unit_test(a_pinned_object_is_no_victim_and_keeps_its_place),
        cmocka_unit_test(rp_keeps_a_popular_object_until_its_penalties_add_up),
        cmocka_unit_test(rp_makes_an_object_with_a_positive_quality_resident_for_one_period),
        cmocka_unit_test(rp_has_no_resident_after_an_idle_period),
        cmocka_unit_test(destroying_does_not_touch_the_nodes),
        cmocka_unit_test(a_warm_start_is_evicted_in_the_order_of_the_standings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
