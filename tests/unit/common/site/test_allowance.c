#include "common/base/memory.h"
#include "common/site/origin_networks.h"
#include "tests/unit/unit.h"

static struct address address_of(const char *host, int port)
{
    struct address address;
    assert_true(address_parse_host(span_of(host), &address));
    address_set_port(&address, port);
    return address;
}

static bool covers(const char *text, const char *host, int port)
{
    struct allowance allowance;
    assert_true(allowance_parse(span_of(text), &allowance, &(struct error){""}));
    struct address address = address_of(host, port);
    return allowance_covers(&allowance, &address);
}

TEST(public_is_what_the_internet_routes)
{
    static const char *const routed[] = {"11.0.0.0",        "100.128.0.0",     "172.32.0.0",
                                         "223.255.255.255", "::ffff:11.0.0.1", "2001:200::1",
                                         "2a00::1"};
    static const char *const others[] = {
        "0.0.0.0",     "10.1.2.3",    "100.127.255.255",  "127.255.0.1",
        "169.254.0.1", "172.31.0.1",  "192.0.0.8",        "192.168.1.1",
        "198.19.0.1",  "224.0.0.1",   "255.255.255.255",  "::",
        "::1",         "::127.0.0.1", "::ffff:127.0.0.1", "64:ff9b::a00:1",
        "2001::1",     "2001:db8::1", "2002:a00:1::",     "fd00::1",
        "fe80::1",     "ff02::1"};
    for (size_t i = 0; i < COUNT_OF(routed); i++)
        assert_true(covers("public", routed[i], 80));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(covers("public", others[i], 80));
}

TEST(an_allowance_covers_its_network_on_its_port)
{
    assert_true(covers("10.0.0.0/8", "::ffff:10.0.0.1", 22));
    assert_true(covers("10.0.0.0/8:8080", "10.0.0.1", 8080));
    assert_false(covers("10.0.0.0/8:8080", "10.0.0.1", 80));
    assert_false(covers("public:443", "11.0.0.1", 80));
    assert_true(covers("[2001:db8::/32]:80", "2001:db8::1", 80));
    assert_true(covers("2001:db8::1:80", "2001:db8::1:80", 443));
    assert_false(covers("::/0", "127.0.0.1", 80));
    assert_false(covers("localhost", "127.0.0.1", 80));
}

TEST(what_is_no_allowance_is_refused)
{
    static const char *const texts[] = {"",
                                        "*",
                                        "*.",
                                        "a.*.test",
                                        "a..test",
                                        "a.test.",
                                        "0x7f.1",
                                        "2130706433",
                                        "*.0.0.1",
                                        "10.0.0.0/33",
                                        "a.test:0",
                                        "a.test:65536",
                                        "a.test:",
                                        ":80",
                                        "[a.test]:80",
                                        "[::1]80",
                                        "[::1",
                                        "[]",
                                        "http://a.test",
                                        "a b"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_false(
            allowance_parse(span_of(texts[i]), &(struct allowance){0}, &(struct error){""}));
}

static bool admits(const struct origin_networks *lines, const char *url, const char *host)
{
    struct server_url server;
    assert_true(server_url_parse(url, &server, &(struct error){""}));
    struct origin_networks own = origin_networks_for(lines, &server);
    struct address address = address_of(host, server.port);
    bool does = origin_networks_admit(&own, &address);
    origin_networks_free(&own);
    return does;
}

TEST(each_line_about_a_server_must_allow_its_address)
{
    struct origin_networks lines = {memory_zeroed(2, sizeof *lines.items), 2};
    struct error error;
    assert_true(origin_network_parse(&lines.items[0], "*.A.test  10.0.0.0/8 public", &error));
    assert_true(origin_network_parse(&lines.items[1], "b.a.test:443 10.1.0.0/16", &error));
    assert_true(admits(&lines, "http://a.test", "127.0.0.1"));
    assert_false(admits(&lines, "http://c.a.test.", "127.0.0.1"));
    assert_true(admits(&lines, "http://b.a.test", "10.2.0.1"));
    assert_false(admits(&lines, "https://b.a.test", "10.2.0.1"));
    assert_true(admits(&lines, "https://b.a.test", "10.1.0.1"));
    origin_networks_free(&lines);
}

TEST(a_line_is_a_name_and_then_networks)
{
    static const char *const texts[] = {"", "a.test", "a.test b.test", "10.0.0.1 public",
                                        "a.test public x/y"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct origin_network line = {0};
        assert_false(origin_network_parse(&line, texts[i], &(struct error){""}));
        origin_network_free(&line);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(public_is_what_the_internet_routes),
        cmocka_unit_test(an_allowance_covers_its_network_on_its_port),
        cmocka_unit_test(what_is_no_allowance_is_refused),
        cmocka_unit_test(each_line_about_a_server_must_allow_its_address),
        cmocka_unit_test(a_line_is_a_name_and_then_networks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
