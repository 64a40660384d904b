/* What the plain loop cannot reach: billions of steps, and the use of memory. */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/policy/tournament.h"
#include "tests/unit/common/support.h"

TEST(lines_cross_at_the_exact_step_after_ten_billion_requests)
{
    const uint64_t crossing = UINT64_C(10000000000);
    const struct tournament_line steep = {0, 2 * DAY};
    const struct tournament_line flat = {(tournament_height)DAY * crossing, DAY};
    for (int flat_is_older = 0; flat_is_older <= 1; flat_is_older++) {
        struct tournament tournament = {0};
        struct policy_node steep_node = {0};
        struct policy_node flat_node = {0};
        tournament_add(&tournament, &steep_node, steep);
        tournament_add(&tournament, &flat_node, flat);
        if (flat_is_older)
            tournament_touch(&tournament, &steep_node, steep);
        assert_ptr_equal(tournament_lowest(&tournament, 0), &steep_node);
        assert_ptr_equal(tournament_lowest(&tournament, crossing - 1), &steep_node);
        assert_ptr_equal(tournament_lowest(&tournament, crossing),
                         flat_is_older ? &flat_node : &steep_node);
        assert_ptr_equal(tournament_lowest(&tournament, crossing + 1), &flat_node);
        tournament_free(&tournament);
    }
}

TEST(a_crossing_beyond_64_bits_never_comes)
{
    struct tournament tournament = {0};
    struct policy_node low = {0};
    struct policy_node high = {0};
    tournament_add(&tournament, &low, (struct tournament_line){0, 1});
    tournament_add(&tournament, &high, (struct tournament_line){(tournament_height)1 << 64, 0});
    assert_ptr_equal(tournament_lowest(&tournament, 5), &low);
    assert_ptr_equal(tournament_lowest(&tournament, INT64_MAX), &low);
    tournament_free(&tournament);
}

TEST(memory_grows_by_at_most_80_bytes_an_object_and_is_given_back)
{
    enum {
        COUNT = 50000
    };
    struct policy_node *nodes = memory_zeroed(COUNT, sizeof *nodes);
    struct tournament tournament = {0};
    for (size_t count = 1; count <= COUNT; count++) {
        tournament_add(&tournament, &nodes[count - 1], (struct tournament_line){0});
        size_t bytes = tournament.capacity * sizeof *tournament.entries + count * sizeof *nodes;
        assert_true(bytes <= 80 * count + 4096);
    }
    for (size_t k = 0; k < COUNT; k++)
        tournament_remove(&tournament, &nodes[k]);
    assert_true(tournament.capacity < 200);
    tournament_free(&tournament);
    free(nodes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lines_cross_at_the_exact_step_after_ten_billion_requests),
        cmocka_unit_test(a_crossing_beyond_64_bits_never_comes),
        cmocka_unit_test(memory_grows_by_at_most_80_bytes_an_object_and_is_given_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
