#include "common/protocol/secret.h"
#include "tests/unit/common/support.h"

static char *read_token(struct span contents, struct error *error)
{
    struct scratch file = scratch_file(contents);
    char *token = secret_read_file(file.path, error);
    unlink(file.path);
    return token;
}

TEST(generated_tokens_are_hexadecimal_and_differ)
{
    char *first = secret_generate(16);
    char *second = secret_generate(16);
    assert_int_equal(strlen(first), 32);
    assert_int_equal(strspn(first, "0123456789abcdef"), 32);
    assert_string_not_equal(first, second);
    free(first);
    free(second);
}

TEST(a_token_file_holds_one_word)
{
    struct error error;
    char *token = read_token(SPAN("\xef\xbb\xbf word \r\n\r\n"), &error);
    assert_string_equal(token, "word");
    free(token);
    assert_null(read_token(SPAN("\n"), &error));
    assert_null(read_token(SPAN("two\nwords\n"), &error));
    assert_contains(error.message, "one word on one line");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(generated_tokens_are_hexadecimal_and_differ),
        cmocka_unit_test(a_token_file_holds_one_word),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
