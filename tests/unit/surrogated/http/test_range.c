#include "surrogated/http/range.h"
#include "tests/unit/surrogated/messages.h"

TEST(a_range_selects_bytes_of_a_body_above_4_gib)
{
    const int64_t size = INT64_C(5000000000);
    const struct {
        const char *field;
        enum range_verdict verdict;
        struct range range;
    } cases[] = {
        {"Range: bytes=0-0\r\n", RANGE_PART, {0, 1}},
        {"Range: BYTES=4999999990-\r\n", RANGE_PART, {size - 10, size}},
        {"Range: bytes=-10\r\n", RANGE_PART, {size - 10, size}},
        {"Range: bytes=-99999999999999999999\r\n", RANGE_PART, {0, size}},
        {"Range: bytes=7-99999999999999999999\r\n", RANGE_PART, {7, size}},
        {"Range: bytes=5000000000-\r\n", RANGE_UNSATISFIABLE, {0, size}},
        {"Range: bytes=-0\r\n", RANGE_UNSATISFIABLE, {0, size}},
        {"", RANGE_WHOLE, {0, size}},
        {"Range: bytes=2-1\r\n", RANGE_WHOLE, {0, size}},
        {"Range: bytes=-\r\n", RANGE_WHOLE, {0, size}},
        {"Range: bytes=1\r\n", RANGE_WHOLE, {0, size}},
        {"Range: bytes=+1-2\r\n", RANGE_WHOLE, {0, size}},
        {"Range: bytes=0-1,3-4\r\n", RANGE_WHOLE, {0, size}},
        {"Range: pages=0-1\r\n", RANGE_WHOLE, {0, size}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct request *request = get_with(cases[i].field);
        struct range range;
        assert_int_equal(range_select(&request->fields, size, &range), cases[i].verdict);
        assert_int_equal(range.start, cases[i].range.start);
        assert_int_equal(range.end, cases[i].range.end);
        request_release(request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_range_selects_bytes_of_a_body_above_4_gib),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
