#include "common/policy/popularity.h"
#include "tests/unit/unit.h"

static uint64_t key_of(uint64_t number)
{
    return (number + 1) * UINT64_C(0x9e3779b97f4a7c15);
}

static struct popularity publish(struct popularity_tally *tally)
{
    struct buffer bytes = {0};
    struct popularity table;
    popularity_publish(tally, &bytes);
    assert_true(popularity_read(buffer_span(&bytes), &table));
    buffer_free(&bytes);
    return table;
}

/* Of each ten requests, the first object gets six, the second three and the third one. */
static void ask(struct popularity_tally *tally, uint64_t first, int rounds)
{
    for (int i = 0; i < 10 * rounds; i++)
        popularity_count(tally, key_of(first + (i % 10 >= 6) + (i % 10 >= 9)), 1,
                         i % 10 == 9 ? 11000 : 1000, 1000);
}

TEST(a_table_gives_each_object_its_share_and_the_others_a_limit)
{
    struct popularity_tally tally = {0};
    ask(&tally, 0, 500);
    struct popularity table = publish(&tally);
    const double shares[] = {0.6, 0.3, 0.1, 0.1};
    for (uint64_t k = 0; k < 4; k++) {
        assert_int_equal(popularity_find(&table, key_of(k)).is_listed, k < 3);
        assert_float_equal(popularity_find(&table, key_of(k)).share, shares[k], 0.005);
    }
    assert_float_equal(tally.mean_size, 2000, 20);
    popularity_free(&table);
    assert_float_equal(popularity_find(&table, key_of(0)).share, POPULARITY_UNKNOWN.share, 0);
    popularity_tally_free(&tally);
}

TEST(a_change_of_taste_shows_long_before_the_slow_count_has_it)
{
    struct popularity_tally tally = {0};
    ask(&tally, 0, 5000);
    ask(&tally, 3, 200);
    struct popularity table = publish(&tally);
    assert_true(popularity_find(&table, key_of(0)).share < 0.05);
    assert_true(popularity_find(&table, key_of(3)).share > 0.5);
    popularity_free(&table);
    popularity_tally_free(&tally);
}

TEST(a_table_is_due_only_when_enough_is_new_for_so_many_surrogates)
{
    struct popularity_tally tally = {0};
    ask(&tally, 0, 9);
    assert_false(popularity_is_due(&tally, 1));
    ask(&tally, 0, 1);
    assert_true(popularity_is_due(&tally, 1));
    struct popularity table = publish(&tally);
    assert_false(popularity_is_due(&tally, 1));
    ask(&tally, 0, 10);
    assert_true(popularity_is_due(&tally, 1000));
    assert_false(popularity_is_due(&tally, 2000));
    popularity_free(&table);
    popularity_tally_free(&tally);
}

TEST(a_table_is_bounded_and_keeps_the_popular)
{
    struct popularity_tally tally = {0};
    popularity_count(&tally, key_of(0), 100, 1, 1000000);
    for (uint64_t k = 1; k < 2 * POPULARITY_MOST_OBJECTS; k++)
        popularity_count(&tally, key_of(k), 1, 1, 1000000);
    struct popularity table = publish(&tally);
    assert_int_equal(table.count, POPULARITY_MOST_OBJECTS);
    assert_true(popularity_find(&table, key_of(0)).is_listed);
    popularity_free(&table);
    popularity_tally_free(&tally);
}

TEST(a_table_must_have_whole_entries_in_order)
{
    struct popularity table;
    assert_false(popularity_read(SPAN("aaaa11bbbb1"), &table));
    assert_false(popularity_read(SPAN("bbbb11aaaa11"), &table));
    assert_false(popularity_read(SPAN("aaaa11aaaa11"), &table));
    assert_true(popularity_read(SPAN("aaaa11bbbb11"), &table));
    popularity_free(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_table_gives_each_object_its_share_and_the_others_a_limit),
        cmocka_unit_test(a_change_of_taste_shows_long_before_the_slow_count_has_it),
        cmocka_unit_test(a_table_is_due_only_when_enough_is_new_for_so_many_surrogates),
        cmocka_unit_test(a_table_is_bounded_and_keeps_the_popular),
        cmocka_unit_test(a_table_must_have_whole_entries_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
