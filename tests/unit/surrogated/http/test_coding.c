#include "surrogated/http/coding.h"
#include "tests/unit/surrogated/messages.h"

enum {
    GZIP = CODING_GZIP,
    BROTLI = CODING_BROTLI,
    ZSTD = CODING_ZSTD
};

TEST(the_highest_weight_is_preferred_and_no_origin_is_asked_for_zstd)
{
    const struct {
        const char *value;
        unsigned of_origin;
        unsigned preferred;
    } cases[] = {
        {"gzip, deflate, br, zstd", GZIP | BROTLI, GZIP | BROTLI | ZSTD},
        {"ZSTD", 0, ZSTD},
        {"x-gzip, deflate", GZIP, GZIP},
        {"", 0, 0},
        {"deflate, identity", 0, 0},
        {"*", GZIP | BROTLI, GZIP | BROTLI | ZSTD},
        {"zstd;q=0, *", GZIP | BROTLI, GZIP | BROTLI},
        {"zstd, *;q=0", 0, ZSTD},
        {"gzip;q=0.5, *", GZIP | BROTLI, BROTLI | ZSTD},
        {"br;q=1.0, gzip;q=0.8, *;q=0.1", GZIP | BROTLI, BROTLI},
        {"gzip;q=0.001, br;q=0.001, zstd;q=0.002", GZIP | BROTLI, ZSTD},
        {"zstd;q=0.5, gzip", GZIP, GZIP},
        {"gzip;q=0.5, identity", GZIP, 0},
        {"gzip, identity", GZIP, GZIP},
        {"zstd;q=0.1, identity;q=0", 0, ZSTD},
        {"zstd, br, zstd;q=0, gzip;q=0, gzip", BROTLI, BROTLI},
        {"zstd;q=2, gzip;q=x", 0, 0},
        {"gzip\r\nAccept-Encoding: zstd", GZIP, GZIP | ZSTD},
        {"gzip, zstd\r\nRange: bytes=0-", 0, 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *field = memory_format("Accept-Encoding: %s\r\n", cases[i].value);
        struct request *request = get_with(field);
        assert_int_equal(request->codings, cases[i].of_origin);
        assert_int_equal(request->preferred_codings, cases[i].preferred);
        request_release(request);
        free(field);
    }
}

/* The index and the versions of slices hold this number, as every release has written it. */
TEST(an_origins_zstd_keeps_its_two_bits)
{
    struct response *response = reply_with(200, "Content-Encoding: zstd\r\n");
    assert_int_equal(coding_of_reply(&response->fields), 3);
    free(response);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_highest_weight_is_preferred_and_no_origin_is_asked_for_zstd),
        cmocka_unit_test(an_origins_zstd_keeps_its_two_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
