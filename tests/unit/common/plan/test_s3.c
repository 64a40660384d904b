#include "common/base/clock.h"
#include "common/plan/s3.h"
#include "tests/unit/common/support.h"

/* The credentials and the time of the example in Amazon's "Signature Calculations" for S3. */
static char region[] = "us-east-1";
static char access_key[] = "AKIAIOSFODNN7EXAMPLE";
static char secret_key[] = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";

static struct buffer sign(const char *given)
{
    struct buffer lines = {0};
    buffer_append_text(&lines, given);
    s3_sign(&(struct s3_credentials){region, access_key, secret_key},
            &(struct s3_request){SPAN("GET"), SPAN("examplebucket.s3.amazonaws.com"),
                                 SPAN("/test.txt"), 1369353600 * SECOND},
            &lines);
    return lines;
}

TEST(amazons_example_gets_its_signature_in_place_of_any_other)
{
    struct buffer lines =
        sign("authorization: x\r\nRange: bytes=0-9\r\nx-amz-date: 1\r\nVia: a\r\n");
    assert_string_equal(
        lines.data,
        "Range: bytes=0-9\r\nVia: a\r\nX-Amz-Date: 20130524T000000Z\r\nX-Amz-Content-Sha256: "
        "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855\r\n"
        "Authorization: AWS4-HMAC-SHA256 "
        "Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request, "
        "SignedHeaders=host;range;x-amz-content-sha256;x-amz-date, "
        "Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41\r\n");
    buffer_free(&lines);
}

TEST(headers_are_sorted_joined_and_trimmed)
{
    struct buffer loose = sign("X-Amz-Z: a   b \r\nX-Amz-A: 2\r\nx-amz-a: 1\r\n");
    struct buffer tidy = sign("x-amz-a: 2,1\r\nx-amz-z: a b\r\n");
    assert_contains(loose.data, "=host;x-amz-a;x-amz-content-sha256;x-amz-date;x-amz-z,");
    assert_string_equal(strstr(loose.data, "Signature="), strstr(tidy.data, "Signature="));
    buffer_free(&loose);
    buffer_free(&tidy);
}

TEST(a_target_has_one_spelling_and_no_query)
{
    static const char *const cases[][2] = {
        {"/a%20b+c?acl", "/a%20b%2Bc"},
        {"/%7e%41%2f%c3\xa9", "/~A/%C3%A9"},
        {"/test$file", "/test%24file"},
        {"/%2541%3F%g%4", "/%2541%3F%25g%254"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct buffer target = {0};
        buffer_append_text(&target, cases[i][0]);
        s3_normalise_target(&target);
        assert_string_equal(target.data, cases[i][1]);
        buffer_free(&target);
    }
}

TEST(only_a_key_names_an_object)
{
    static const char *const others[] = {"",       "*",      "/",    "/?a",     "/b/",    "/b%2f",
                                         "/b/%5c", "/b/%20", "/b/.", "/b/../c", "/b/%00a"};
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        assert_false(s3_names_object(span_of(others[i])));
    assert_true(s3_names_object(SPAN("/b/a%20?c/")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(amazons_example_gets_its_signature_in_place_of_any_other),
        cmocka_unit_test(headers_are_sorted_joined_and_trimmed),
        cmocka_unit_test(a_target_has_one_spelling_and_no_query),
        cmocka_unit_test(only_a_key_names_an_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
