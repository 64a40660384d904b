#include "common/base/memory.h"
#include "common/base/table.h"
#include "tests/unit/common/support.h"

enum {
    MEMBERS = 500,
    HASHES = 200
};

struct member {
    struct table_link link;
    bool present;
    int visits;
};

/* Members share hashes, and different hashes share buckets. */
static uint64_t hash_of(size_t index)
{
    return index % HASHES * 24;
}

static void visit(struct table_link *link)
{
    CONTAINER_OF(link, struct member, link)->visits++;
}

static void assert_each_visited_once(struct member *members)
{
    for (size_t i = 0; i < MEMBERS; i++) {
        assert_int_equal(members[i].visits, members[i].present);
        members[i].visits = 0;
    }
}

TEST(a_zeroed_table_is_empty)
{
    struct table table = {0};
    assert_null(table_find(&table, 1));
    assert_null(table_walk(&table, NULL));
    table_free(&table, visit);
}

TEST(finding_walking_and_freeing_reach_each_member_once)
{
    struct member members[MEMBERS] = {0};
    struct table table = {0};
    for (uint64_t step = 0, seed = 1; step < 3000; step++) {
        size_t i = (size_t)draw(&seed, 0, MEMBERS - 1);
        members[i].present = !members[i].present;
        if (members[i].present)
            table_insert(&table, &members[i].link, hash_of(i));
        else
            table_remove(&table, &members[i].link);
    }
    for (size_t i = 0; i < HASHES; i++)
        for (struct table_link *link = table_find(&table, hash_of(i)); link;
             link = table_find_next(link))
            visit(link);
    assert_each_visited_once(members);

    size_t count = 0;
    for (struct table_link *link = NULL; (link = table_walk(&table, link)); count++)
        visit(link);
    assert_each_visited_once(members);
    assert_int_equal(table.count, count);

    table_free(&table, visit);
    assert_each_visited_once(members);
    assert_int_equal(table.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_zeroed_table_is_empty),
        cmocka_unit_test(finding_walking_and_freeing_reach_each_member_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
