#include "common/base/list.h"
#include "tests/unit/common/support.h"

static struct list_link links[4];

static struct list full_list(void)
{
    struct list list = {0};
    for (size_t i = 0; i < 4; i++)
        list_append(&list, &links[i]);
    return list;
}

TEST(any_link_can_be_removed)
{
    for (size_t removed = 0; removed < 4; removed++) {
        struct list list = full_list();
        list_remove(&list, &links[removed]);
        for (size_t i = 0; i < 4; i++) {
            assert_int_equal(list_has(&list, &links[i]), i != removed);
            if (i != removed)
                assert_ptr_equal(list_shift(&list), &links[i]);
            assert_false(list_has(&list, &links[i]));
        }
        assert_null(list_shift(&list));
        assert_null(list.last);
    }
}

TEST(removing_a_link_that_is_in_no_list_does_nothing)
{
    struct list list = {0};
    struct list_link member;
    struct list_link stranger = {0};
    list_append(&list, &member);
    list_remove(&list, &stranger);
    assert_true(list.first == &member && list.last == &member);
}

TEST(a_walk_may_remove_the_link_that_it_is_at)
{
    struct list list = full_list();
    size_t visits = 0;
    list_each (link, &list) {
        assert_ptr_equal(link, &links[visits++]);
        list_remove(&list, link);
    }
    assert_int_equal(visits, 4);
    assert_null(list.first);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_link_can_be_removed),
        cmocka_unit_test(removing_a_link_that_is_in_no_list_does_nothing),
        cmocka_unit_test(a_walk_may_remove_the_link_that_it_is_at),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
