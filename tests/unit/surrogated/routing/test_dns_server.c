#include <errno.h>
#include <fcntl.h>

#include "surrogated/routing/dns.h"
#include "surrogated/routing/dns_server.h"
#include "surrogated/routing/dns_tcp.h"
#include "surrogated/runtime/loop.h"
#include "tests/unit/surrogated/routing/fixtures.h"
#include "tests/unit/surrogated/routing/queries.h"

#define TABLE                 \
    "{'names': ['cdn.test']," \
    " 'networks': [{'cidrs': ['127.0.0.0/8', '::1'], 'surrogates': ['tokyo.jp']}]}"

static struct router *router;
static struct dns_counters counters;

static struct dns_server *start_on(const char *text)
{
    struct address address;
    struct error error;
    assert_true(address_parse(text, &address, &error));
    return dns_server_start(&address, 1, router, &counters, &error);
}

static int with_patience(int fd)
{
    assert_int_equal(
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){8, 0}, sizeof(struct timeval)),
        0);
    return fd;
}

static int connect_to(const struct address *address, int type)
{
    int fd = with_patience(socket(address->any.sa_family, type, 0));
    assert_int_equal(connect(fd, &address->any, address->length), 0);
    return fd;
}

static struct query framed(uint16_t id)
{
    struct query query = query_for("cdn.test", LDNS_RR_TYPE_A);
    ldns_write_uint16(query.bytes, id);
    struct query frame = {0};
    query_append_number(&frame, query.length);
    query_append(&frame, (struct span){(char *)query.bytes, query.length});
    return frame;
}

static void send_all(int fd, const uint8_t *bytes, size_t length)
{
    assert_int_equal(send(fd, bytes, length, MSG_NOSIGNAL), length);
}

/* Tokyo's address shows that the router was given the right source. */
static void expect_reply(int fd, uint16_t id, int type)
{
    uint8_t reply[512] = {0};
    ssize_t length = sizeof reply;
    if (type == SOCK_STREAM) {
        assert_int_equal(recv(fd, reply, 2, MSG_WAITALL), 2);
        length = ldns_read_uint16(reply);
        assert_in_range(length, LDNS_HEADER_SIZE, sizeof reply);
    }
    length = recv(fd, reply, (size_t)length, MSG_WAITALL);
    assert_true(length > LDNS_HEADER_SIZE);
    assert_int_equal(ldns_read_uint16(reply), id);
    assert_memory_equal(reply + length - 4, "\300\0\2\3", 4);
}

static void exchange(int fd, int type)
{
    struct query query = framed(9);
    size_t skipped = type == SOCK_DGRAM ? 2 : 0;
    send_all(fd, query.bytes + skipped, query.length - skipped);
    expect_reply(fd, 9, type);
}

static void expect_end(int fd)
{
    ssize_t length = recv(fd, &(char){0}, 1, 0);
    assert_true(length == 0 || (length < 0 && errno == ECONNRESET));
    close(fd);
}

static void exchange_both_ways(const struct address *address)
{
    for (int type = SOCK_STREAM; type <= SOCK_DGRAM; type++) {
        int fd = connect_to(address, type);
        exchange(fd, type);
        close(fd);
    }
}

/* A connected UDP socket drops what comes from any other address. */
TEST(a_wildcard_replies_from_the_address_that_was_asked)
{
    struct dns_server *server = start_on("0.0.0.0:0");
    struct address address = *dns_server_address(server, 0);
    address.v4.sin_addr = host_of("127.0.0.9").v4.sin_addr;
    exchange_both_ways(&address);
    dns_server_stop(server);
}

TEST(ipv6_is_served)
{
    int probe = socket(AF_INET6, SOCK_DGRAM, 0);
    struct address loopback = host_of("::1");
    bool has_ipv6 = bind(probe, &loopback.any, loopback.length) == 0;
    close(probe);
    if (!has_ipv6)
        skip();
    struct dns_server *server = start_on("[::1]:0");
    exchange_both_ways(dns_server_address(server, 0));
    dns_server_stop(server);
}

TEST(a_taken_port_fails_the_start_and_nothing_stays_bound)
{
    struct dns_server *first = start_on("127.0.0.1:0");
    struct address addresses[] = {*dns_server_address(first, 0), *dns_server_address(first, 0)};
    dns_server_stop(first);
    struct error error;
    assert_null(dns_server_start(addresses, 2, router, &counters, &error));
    assert_contains(error.message, "cannot listen on 127.0.0.1:");
    addresses[1] = host_of("127.0.0.2");
    struct dns_server *second = dns_server_start(addresses, 2, router, &counters, &error);
    assert_non_null(second);
    exchange_both_ways(dns_server_address(second, 0));
    exchange_both_ways(dns_server_address(second, 1));
    dns_server_stop(second);
}

TEST(the_longest_idle_connection_makes_room)
{
    struct dns_server *server = start_on("127.0.0.1:0");
    int fds[DNS_MAX_CONNECTIONS + 1];
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        fds[i] = connect_to(dns_server_address(server, 0), SOCK_STREAM);
        exchange(fds[i], SOCK_STREAM);
        exchange(fds[0], SOCK_STREAM);
    }
    expect_end(fds[1]);
    exchange(fds[2], SOCK_STREAM);
    assert_int_equal(counters.connections, DNS_MAX_CONNECTIONS);
    assert_int_equal(counters.displaced, 1);
    dns_server_stop(server);
    assert_int_equal(counters.connections, 0);
    expect_end(fds[0]);
    for (size_t i = 2; i < COUNT_OF(fds); i++)
        expect_end(fds[i]);
}

/* One connection over a socket pair, whose buffer and timeout a test can choose. */
struct line {
    struct loop *loop;
    struct dns_responder responder;
    struct dns_tcp tcp;
    struct address client;
    int ends[2];
};

static void add_end(void *argument)
{
    struct line *line = argument;
    dns_tcp_add(&line->tcp, line->ends[1], &line->client);
}

static int open_line(struct line *line, int64_t idle_timeout)
{
    *line = (struct line){.loop = loop_start("test", 0),
                          .responder = {.router = router, .counters = &counters},
                          .tcp = {&line->responder, 1, idle_timeout, {0}, 0},
                          .client = host_of("127.0.0.1")};
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, line->ends), 0);
    fcntl(line->ends[1], F_SETFL, O_NONBLOCK);
    setsockopt(line->ends[1], SOL_SOCKET, SO_SNDBUF, &(int){1}, sizeof(int));
    loop_call(line->loop, add_end, line);
    return with_patience(line->ends[0]);
}

static void expect_end_of_line(struct line *line)
{
    expect_end(line->ends[0]);
    loop_stop(line->loop);
    assert_int_equal(line->tcp.count, 0);
}

TEST(pipelined_queries_are_all_answered_to_a_late_reader)
{
    struct line line;
    int fd = open_line(&line, MINUTE);
    struct buffer all = {0};
    for (uint16_t id = 0; id < 1000; id++) {
        struct query query = framed(id);
        buffer_append(&all, query.bytes, query.length);
    }
    send_all(fd, (uint8_t *)all.data, all.length);
    buffer_free(&all);
    shutdown(fd, SHUT_WR);
    for (uint16_t id = 0; id < 1000; id++)
        expect_reply(fd, id, SOCK_STREAM);
    expect_end_of_line(&line);
}

TEST(an_overlong_message_ends_the_connection_after_the_replies_before_it)
{
    struct line line;
    int fd = open_line(&line, MINUTE);
    struct query query = framed(1);
    query_append_number(&query, DNS_MAX_QUERY + 1);
    send_all(fd, query.bytes, query.length);
    expect_reply(fd, 1, SOCK_STREAM);
    expect_end_of_line(&line);
}

TEST(half_a_query_times_out)
{
    struct line line;
    int fd = open_line(&line, 50 * MILLISECOND);
    send(fd, framed(1).bytes, 9, MSG_NOSIGNAL);
    expect_end_of_line(&line);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wildcard_replies_from_the_address_that_was_asked),
        cmocka_unit_test(ipv6_is_served),
        cmocka_unit_test(a_taken_port_fails_the_start_and_nothing_stays_bound),
        cmocka_unit_test(the_longest_idle_connection_makes_room),
        cmocka_unit_test(pipelined_queries_are_all_answered_to_a_late_reader),
        cmocka_unit_test(an_overlong_message_ends_the_connection_after_the_replies_before_it),
        cmocka_unit_test(half_a_query_times_out),
    };
    router = healthy_router(TABLE);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    router_free(router);
    return failures;
}
