#include "common/base/clock.h"
#include "surrogated/routing/dns_limiter.h"
#include "tests/unit/surrogated/routing/fixtures.h"

static struct dns_limiter *limiter;
static int64_t now;

static int start(void **state)
{
    (void)state;
    limiter = dns_limiter_create();
    dns_limiter_set_rate(limiter, 10);
    now = HOUR;
    return 0;
}

static int stop(void **state)
{
    (void)state;
    dns_limiter_free(limiter);
    return 0;
}

static enum dns_verdict reply_to(struct address source, size_t length)
{
    enum dns_verdict verdict = dns_limiter_judge(limiter, &source, now);
    if (verdict == DNS_SEND)
        dns_limiter_charge(limiter, &source, length, now);
    return verdict;
}

/* How many of 1,000 replies are sent whole. */
static int count_sent(const char *host, size_t length)
{
    int sent = 0;
    for (int i = 0; i < 1000; i++)
        sent += reply_to(host_of(host), length) == DNS_SEND;
    return sent;
}

TEST(a_network_gets_a_burst_and_then_the_rate)
{
    assert_int_equal(count_sent("192.0.2.1", 100), 50);
    for (int i = 0; i < 20; i++) {
        now += SECOND;
        assert_int_equal(count_sent("192.0.2.1", 100), 10);
    }
    now += DAY;
    assert_int_equal(count_sent("192.0.2.1", 100), 50);
}

TEST(every_second_limited_reply_slips)
{
    count_sent("192.0.2.1", 100);
    count_sent("192.0.3.1", 100);
    for (int i = 0; i < 6; i++) {
        assert_int_equal(reply_to(host_of("192.0.2.1"), 100), i % 2 ? DNS_DROP : DNS_SLIP);
        assert_int_equal(reply_to(host_of("192.0.3.1"), 100), i % 2 ? DNS_DROP : DNS_SLIP);
    }
}

TEST(a_network_is_a_24_or_a_56)
{
    assert_int_equal(count_sent("192.0.2.1", 100), 50);
    assert_int_equal(count_sent("192.0.2.255", 100), 0);
    assert_int_equal(count_sent("192.0.3.1", 100), 50);
    assert_int_equal(count_sent("2001:db8:0:0::1", 100), 50);
    assert_int_equal(count_sent("2001:db8:0:ff::2", 100), 0);
    assert_int_equal(count_sent("2001:db8:0:100::1", 100), 50);
}

TEST(a_large_reply_counts_as_several)
{
    assert_int_equal(count_sent("192.0.2.1", 256), 50);
    assert_int_equal(count_sent("192.0.3.1", 257), 25);
    assert_int_equal(count_sent("192.0.4.1", 1232), 10);
}

TEST(the_rate_can_change_or_be_turned_off)
{
    assert_int_equal(count_sent("192.0.2.1", 100), 50);
    dns_limiter_set_rate(limiter, 0);
    assert_int_equal(count_sent("192.0.2.1", 100), 1000);
    dns_limiter_set_rate(limiter, 100);
    now += SECOND;
    assert_int_equal(count_sent("192.0.2.1", 100), 100);
}

TEST(more_networks_than_fit_are_served_and_free_no_limited_one)
{
    count_sent("192.0.2.1", 100);
    struct address source = host_of("0.0.0.0");
    for (uint32_t i = 0; i < 300000; i++) {
        source.v4.sin_addr.s_addr = htonl(i << 8);
        assert_int_equal(reply_to(source, 100), DNS_SEND);
    }
    assert_int_equal(count_sent("192.0.2.1", 100), 0);
}

#define WITH_LIMITER(test) cmocka_unit_test_setup_teardown(test, start, stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_LIMITER(a_network_gets_a_burst_and_then_the_rate),
        WITH_LIMITER(every_second_limited_reply_slips),
        WITH_LIMITER(a_network_is_a_24_or_a_56),
        WITH_LIMITER(a_large_reply_counts_as_several),
        WITH_LIMITER(the_rate_can_change_or_be_turned_off),
        WITH_LIMITER(more_networks_than_fit_are_served_and_free_no_limited_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
