#include "common/base/clock.h"
#include "common/plan/rate_table.h"
#include "tests/unit/common/support.h"

static int64_t take(struct rate_table *table, const struct rate_limit *limit, uint32_t client,
                    int64_t now)
{
    struct address address = {.v4 = {.sin_family = AF_INET, .sin_addr = {client}}};
    return rate_table_take(table, limit, &(struct request_facts){.client = &address}, now);
}

TEST(a_burst_comes_back_at_the_rate_and_refusals_cost_nothing)
{
    struct rate_table *table = rate_table_create();
    struct rate_limit limit = {.requests = 6, .period = MINUTE, .burst = 2, .id = 1};
    assert_int_equal(take(table, &limit, 1, HOUR), 0);
    assert_int_equal(take(table, &limit, 1, HOUR), 0);
    assert_int_equal(take(table, &limit, 1, HOUR), 10 * SECOND);
    assert_int_equal(take(table, &limit, 1, HOUR + 9 * SECOND), SECOND);
    assert_int_equal(take(table, &limit, 1, HOUR + 10 * SECOND), 0);
    assert_int_equal(take(table, &limit, 1, HOUR + 10 * SECOND), 10 * SECOND);
    for (int i = 0; i < 3; i++)
        assert_int_equal(take(table, &limit, 1, DAY), i < 2 ? 0 : 10 * SECOND);
    limit.id = 2;
    assert_int_equal(take(table, &limit, 1, DAY), 0);
    rate_table_free(table);
}

TEST(a_million_other_clients_neither_free_one_that_is_over_nor_are_refused)
{
    struct rate_table *table = rate_table_create();
    struct rate_limit limit = {.requests = 2, .period = MINUTE, .burst = 2, .id = 1};
    take(table, &limit, 0, HOUR);
    take(table, &limit, 0, HOUR);
    for (uint32_t client = 1; client <= 1000000; client++)
        assert_int_equal(take(table, &limit, client, HOUR), 0);
    assert_int_equal(take(table, &limit, 0, HOUR), 30 * SECOND);
    rate_table_free(table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_burst_comes_back_at_the_rate_and_refusals_cost_nothing),
        cmocka_unit_test(a_million_other_clients_neither_free_one_that_is_over_nor_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
