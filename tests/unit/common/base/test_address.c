#include "common/base/address.h"
#include "common/base/memory.h"
#include "tests/unit/common/support.h"

TEST(addresses_are_parsed_and_classified)
{
    static const struct {
        const char *text;
        const char *formatted;
        bool loopback;
        bool wildcard;
    } cases[] = {
        {"127.0.0.1:80", "127.0.0.1:80", true, false},
        {"127.9.9.9:0", "127.9.9.9:0", true, false},
        {"LocalHost:65535", "127.0.0.1:65535", true, false},
        {"192.0.2.1:443", "192.0.2.1:443", false, false},
        {":80", "0.0.0.0:80", false, true},
        {"*:80", "0.0.0.0:80", false, true},
        {"[0:0::1]:8080", "[::1]:8080", true, false},
        {"[::]:80", "[::]:80", false, true},
        {"[2001:DB8::1]:80", "[2001:db8::1]:80", false, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address;
        struct error error;
        assert_true(address_parse(cases[i].text, &address, &error));
        assert_string_equal(address_format(&address).text, cases[i].formatted);
        assert_int_equal(address_is_loopback(&address), cases[i].loopback);
        assert_int_equal(address_is_wildcard(&address), cases[i].wildcard);
    }
}

TEST(a_bad_address_is_refused)
{
    static const char *const texts[] = {
        "",       "80",    "127.0.0.1", "127.0.0.1:",     "127.0.0.1:65536", "127.0.0.1:-1",
        "::1:80", "[::1]", "[]:80",     "example.org:80", "256.0.0.1:80",    "[127.0.0.1]:80",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct address address;
        struct error error;
        assert_false(address_parse(texts[i], &address, &error));
        assert_contains(error.message, "is not an address and port");
    }
}

TEST(a_servers_address_may_lack_its_port)
{
    static const char *const cases[][2] = {
        {"192.0.2.1", "192.0.2.1:53"}, {"192.0.2.1:5353", "192.0.2.1:5353"}, {"::1", "[::1]:53"},
        {"[::1]", "[::1]:53"},         {"[::1]:5353", "[::1]:5353"},
    };
    static const char *const refused[] = {"",           ":53",         "0.0.0.0", "[::]:53",
                                          "192.0.2.1:", "192.0.2.1:0", "ns.test", "ns.test:53"};
    struct address address;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(address_parse_server(cases[i][0], 53, &address, &error));
        assert_string_equal(address_format(&address).text, cases[i][1]);
    }
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        assert_false(address_parse_server(refused[i], 53, &address, &error));
        assert_contains(error.message, "is not a server's IP address");
    }
}

TEST(a_server_has_one_spelling)
{
    static const struct {
        const char *text;
        const char *normal;
        int port;
        bool numeric;
        bool loopback;
    } cases[] = {
        {"HTTP://Example.ORG:80/", "http://example.org", 80, false, false},
        {"https://example.org", "https://example.org", 443, false, false},
        {"https://example.org:80", "https://example.org:80", 80, false, false},
        {"http://localhost:08080", "http://localhost:8080", 8080, false, true},
        {"http://localhost.example.org", "http://localhost.example.org", 80, false, false},
        {"http://192.0.2.1", "http://192.0.2.1", 80, true, false},
        {"http://[::1]:81", "http://[::1]:81", 81, true, true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct server_url url;
        struct error error;
        assert_true(server_url_parse(cases[i].text, &url, &error));
        assert_string_equal(url.text, cases[i].normal);
        assert_int_equal(url.port, cases[i].port);
        assert_int_equal(url.secure, cases[i].normal[4] == 's');
        assert_int_equal(server_url_address(&url, &(struct address){0}), cases[i].numeric);
        assert_int_equal(server_url_is_loopback(&url), cases[i].loopback);
    }
}

TEST(a_server_is_a_scheme_a_host_and_a_port_only)
{
    static const char *const cases[][2] = {
        {"example.org", "must start with"},
        {"ftp://example.org", "must start with"},
        {"http://example.org/path", "no path or query"},
        {"http://example.org?query", "no path or query"},
        {"http://user:word@example.org", "user name or password"},
        {"http://", "no valid host"},
        {"http://example.org:0", "no valid host"},
        {"http://example.org:65536", "no valid host"},
        {"http://two words", "no valid host"},
        {"http://example.org\r\n", "no valid host"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct server_url url;
        struct error error;
        assert_false(server_url_parse(cases[i][0], &url, &error));
        assert_contains(error.message, cases[i][1]);
    }
}

static void a_list_of_servers_keeps_the_last_mention_of_each(void **state)
{
    (void)state;
    struct server_list list = {0};
    struct error error;
    assert_true(server_list_add(&list, " http://a,http://b ,\thttps://c:1, ", &error));
    assert_true(server_list_add(&list, "HTTP://A:80/", &error));
    assert_int_equal(list.count, 3);
    assert_string_equal(list.items[0].text, "http://b");
    assert_string_equal(server_list_last(&list)->text, "http://a");
    assert_false(server_list_add(&list, ",", &error));
    assert_false(server_list_add(&list, "http://d,e", &error));
    assert_false(server_list_add(&list, "http://e http://f http://g http://h http://i", &error));
    assert_contains(error.message, "8 URLs at most");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_are_parsed_and_classified),
        cmocka_unit_test(a_bad_address_is_refused),
        cmocka_unit_test(a_servers_address_may_lack_its_port),
        cmocka_unit_test(a_server_has_one_spelling),
        cmocka_unit_test(a_server_is_a_scheme_a_host_and_a_port_only),
        cmocka_unit_test(a_list_of_servers_keeps_the_last_mention_of_each),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
