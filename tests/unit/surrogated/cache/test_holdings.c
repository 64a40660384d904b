#include "common/base/units.h"
#include "surrogated/cache/holdings.h"
#include "tests/unit/common/support.h"

static void check_remembers(int64_t capacity, uint64_t count)
{
    struct holdings *holdings = holdings_create(capacity);
    struct holdings_cursor start = holdings_now(holdings);
    for (uint64_t hash = 0; hash <= count; hash++)
        holdings_record(holdings, hash, (uint8_t)(hash % 3));
    struct buffer bytes = {0};
    assert_int_equal(holdings_read(holdings, &start, &bytes, NULL, NULL), HOLDINGS_LOST);

    struct holdings_cursor second = {start.epoch, 1};
    assert_int_equal(holdings_read(holdings, &second, &bytes, NULL, NULL), HOLDINGS_CHANGED);
    const struct holding_change *changes = (struct holding_change *)(void *)bytes.data;
    assert_int_equal(bytes.length, count * sizeof *changes);
    for (uint64_t hash = 1; hash <= count; hash++)
        assert_true(changes[hash - 1].hash == hash && changes[hash - 1].size_class == hash % 3);
    buffer_free(&bytes);
    holdings_free(holdings);
}

static void a_larger_store_remembers_more_changes(void **state)
{
    (void)state;
    check_remembers(KIB, 4096);
    check_remembers(100 * MIB, 25600);
    check_remembers(1024 * GIB, 65536);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_larger_store_remembers_more_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
