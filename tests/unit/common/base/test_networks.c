#include "common/base/memory.h"
#include "common/base/networks.h"
#include "tests/unit/unit.h"

TEST(a_network_holds_the_addresses_under_its_prefix)
{
    static const struct {
        const char *network;
        const char *address;
        bool contains;
    } cases[] = {
        {"10.0.0.0/8", "10.255.0.1", true},
        {"10.0.0.0/8", "11.0.0.0", false},
        {"192.0.2.64/27", "192.0.2.95", true},
        {"192.0.2.64/27", "192.0.2.96", false},
        {"192.0.2.1", "192.0.2.1", true},
        {"192.0.2.1", "192.0.2.0", false},
        {"0.0.0.0/0", "203.0.113.1", true},
        {"0.0.0.0/0", "::1", false},
        {"10.0.0.0/8", "::ffff:10.0.0.1", true},
        {"2001:db8::/33", "2001:db8:7fff::1", true},
        {"2001:db8::/33", "2001:db8:8000::", false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct networks networks = {0};
        struct address address;
        struct error error;
        assert_true(networks_add(&networks, span_of(cases[i].network), &error));
        assert_true(address_parse_host(span_of(cases[i].address), &address));
        assert_int_equal(networks_contain(&networks, &address), cases[i].contains);
    }
}

TEST(what_is_no_network_is_refused)
{
    static const char *const texts[] = {"", "10.0.0", "10.0.0.0/", "10.0.0.0/33", "::/129", "all"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_false(networks_add(&(struct networks){0}, span_of(texts[i]), &(struct error){""}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_network_holds_the_addresses_under_its_prefix),
        cmocka_unit_test(what_is_no_network_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
