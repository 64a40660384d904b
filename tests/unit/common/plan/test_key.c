#include "common/base/memory.h"
#include "common/plan/key.h"
#include "tests/unit/common/support.h"

/* Stores and peers of other versions rely on both. */
TEST(the_text_and_the_hash_never_change)
{
    struct key key = {0};
    key_make(&key, &(struct site){.name = "shop"}, SPAN("a.example"), SPAN("/a?b=1"));
    assert_string_equal(key.text.data, "shop  /a?b=1");
    assert_int_equal(key.hash, UINT64_C(0xa4e592c61f326f71));
    key_free(&key);
}

TEST(the_host_counts_with_preserve_host_and_a_copy_stands_alone)
{
    struct site site = {.name = "shop", .preserve_host = true};
    struct key key = {0};
    struct key copy;
    key_make(&key, &site, SPAN("a.example"), SPAN("/x/../%41"));
    uint64_t hash = key.hash;
    key_copy(&copy, &key);
    key_make(&key, &site, SPAN("b.example"), SPAN("/x/../%41"));
    assert_string_equal(copy.text.data, "shop a.example /x/../%41");
    assert_string_equal(key.text.data, "shop b.example /x/../%41");
    assert_true(copy.hash == hash && key.hash != hash);
    key_free(&copy);
    key_free(&key);
}

TEST(a_pushed_object_stands_under_the_first_named_host_or_else_the_origin)
{
    struct site site = {
        .name = "shop",
        .hosts = {(char *[]){"*", "*.wild.example", "a.example", "b.example"}, 4},
        .pool.origins = {&(struct origin){.server.host = "origin.example"}, 1},
        .preserve_host = true,
    };
    struct key key = {0};
    key_make_pushed(&key, &site, SPAN("/x"));
    assert_string_equal(key.text.data, "shop a.example /x");
    site.hosts.count = 1;
    key_make_pushed(&key, &site, SPAN("/x"));
    assert_string_equal(key.text.data, "shop origin.example /x");
    key_free(&key);
}

TEST(a_path_must_be_a_possible_request_target)
{
    struct error error;
    assert_true(target_check(SPAN("/caf\xc3\xa9?a=%20"), &error));
    const struct span paths[] = {SPAN(""),     SPAN("a"),     SPAN("/a\r\n"), SPAN("/a\0"),
                                 SPAN("/a#b"), SPAN("/\x7f"), SPAN("/a b")};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        assert_false(target_check(paths[i], &error));
    assert_contains(error.message, "write it as %20");

    char *path = memory_format("/%0*d", TARGET_MAX_LENGTH, 0);
    assert_true(target_check((struct span){path, TARGET_MAX_LENGTH}, &error));
    assert_false(target_check(span_of(path), &error));
    free(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_text_and_the_hash_never_change),
        cmocka_unit_test(the_host_counts_with_preserve_host_and_a_copy_stands_alone),
        cmocka_unit_test(a_pushed_object_stands_under_the_first_named_host_or_else_the_origin),
        cmocka_unit_test(a_path_must_be_a_possible_request_target),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
