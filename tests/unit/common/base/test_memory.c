#include <malloc.h>

#include "common/base/memory.h"
#include "tests/unit/common/support.h"

enum {
    LARGEST = 4200
};

TEST(a_block_has_its_size_whatever_was_recycled_before)
{
    memory_keep_spares(true);
    for (size_t recycled = 0; recycled <= LARGEST; recycled++) {
        for (size_t size = recycled > 20 ? recycled - 20 : 0; size <= recycled + 20; size++) {
            memory_recycle(memory_allocate(recycled));
            void *block = memory_allocate(size);
            assert_true(malloc_usable_size(block) >= size);
            free(block);
        }
    }
    memory_keep_spares(false);
}

TEST(a_recycled_block_is_zeroed_and_has_one_owner)
{
    static const char zeros[100];
    memory_keep_spares(true);
    memory_recycle(NULL);
    memory_recycle(memset(memory_allocate(sizeof zeros), 1, sizeof zeros));
    char *first = memory_zeroed(1, sizeof zeros);
    char *second = memory_zeroed(1, sizeof zeros);
    assert_ptr_not_equal(first, second);
    assert_memory_equal(first, zeros, sizeof zeros);
    free(first);
    free(second);
    memory_keep_spares(false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_has_its_size_whatever_was_recycled_before),
        cmocka_unit_test(a_recycled_block_is_zeroed_and_has_one_owner),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
