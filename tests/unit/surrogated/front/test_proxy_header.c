#include "common/base/memory.h"
#include "surrogated/front/proxy_header.h"
#include "tests/unit/unit.h"

TEST(a_header_is_incomplete_until_its_last_byte_and_takes_no_more)
{
    const struct span inputs[] = {
        SPAN("PROXY TCP4 192.0.2.7 192.0.2.1 50000 80\r\nGET"),
        SPAN("\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0e\xc0\0\x02\x07\xc0\0\x02\x01\1\1\0\x50\0\0GET"),
    };
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        struct address client = {0};
        size_t whole = inputs[i].length - strlen("GET");
        size_t length = 0;
        for (size_t part = 0; part < whole; part++)
            assert_int_equal(
                proxy_header_read((struct span){inputs[i].data, part}, &client, &length),
                PROXY_INCOMPLETE);
        assert_int_equal(proxy_header_read(inputs[i], &client, &length), PROXY_READ);
        assert_int_equal(length, whole);
        assert_string_equal(address_format_host(&client).text, "192.0.2.7");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_header_is_incomplete_until_its_last_byte_and_takes_no_more),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
