/*
 * The pool of upstream connections, over loopback. The test stands in for the loop and the clock,
 * so time passes only when it says so.
 */
#include <assert.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/upstream/connection.h"
#include "surrogated/upstream/trust.h"
#include "tests/unit/unit.h"

enum {
    MAX_IDLE = 1024,
    PATIENCE_MS = 120 * 1000 /* Only a test that fails waits this long. */
};

static const struct upstream_tls plain;

/* ---- The loop and the clock ---- */

static int64_t now = HOUR;
static struct event_base *base;
static struct event *sweep_timer;

int64_t clock_steady(void)
{
    return now;
}

int64_t clock_wall(void)
{
    return now;
}

struct event *loop_event(int fd, short what, event_callback_fn callback, void *argument)
{
    return event_new(base, fd, what, callback, argument);
}

struct event *loop_every(int64_t interval, event_callback_fn callback, void *argument)
{
    (void)interval;
    return sweep_timer = loop_event(-1, 0, callback, argument);
}

static void run_loop(void)
{
    event_base_loop(base, EVLOOP_NONBLOCK);
}

static void sweep(void)
{
    event_active(sweep_timer, EV_TIMEOUT, 0);
    run_loop();
}

static void await_input(int fd)
{
    assert_int_equal(poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS), 1);
}

/* ---- Servers ---- */

struct server {
    int listener;
    struct host_addresses addresses;
};

/* Both ends of a connection. */
struct pair {
    struct upstream_connection *ours;
    int theirs;
};

static struct upstream_pool *pool;
static struct server server, other_server;
static int accepted[MAX_IDLE + 1];
static size_t accepted_count;

static struct server start_server(void)
{
    struct server started = {socket(AF_INET, SOCK_STREAM, 0), {.count = 1}};
    struct address *address = &started.addresses.items[0];
    assert_true(address_parse_host(SPAN("127.0.0.1"), address));
    assert_int_equal(bind(started.listener, &address->any, address->length), 0);
    assert_int_equal(listen(started.listener, 8), 0);
    assert_int_equal(getsockname(started.listener, &address->any, &address->length), 0);
    return started;
}

static struct pair connect_to(const struct server *to, struct upstream_tls tls)
{
    const struct address *address = &to->addresses.items[0];
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, &address->any, address->length), 0);
    assert_int_equal(fcntl(fd, F_SETFL, O_NONBLOCK), 0);
    struct pair pair = {upstream_open(pool, fd, address, tls),
                        accept4(to->listener, NULL, NULL, SOCK_NONBLOCK)};
    assert_true(pair.ours && pair.theirs >= 0 && accepted_count < COUNT_OF(accepted));
    accepted[accepted_count++] = pair.theirs;
    return pair;
}

static struct pair add_idle(bool has_carried_upload)
{
    struct pair pair = connect_to(&server, plain);
    upstream_keep(pair.ours, has_carried_upload);
    return pair;
}

/* What the pool gives, which is closed at once. The result is only for comparing. */
static uintptr_t take_from(const struct host_addresses *addresses, struct upstream_tls tls,
                           enum upstream_use use)
{
    struct upstream_connection *connection = upstream_take_idle(pool, addresses, tls, use);
    uintptr_t identity = (uintptr_t)connection;
    if (connection)
        upstream_close(connection);
    return identity;
}

static uintptr_t take(enum upstream_use use)
{
    return take_from(&server.addresses, plain, use);
}

static int64_t idle_time(void)
{
    return upstream_idle_time(pool, &server.addresses, plain, 0);
}

static void assert_closed(struct pair pair)
{
    await_input(pair.theirs);
    assert_true(recv(pair.theirs, &(char){0}, 1, 0) <= 0);
}

/* The pool learns from this for how long the server keeps idle connections. */
static void let_server_close_after(int64_t time)
{
    struct pair pair = add_idle(false);
    now += time;
    shutdown(pair.theirs, SHUT_WR);
    await_input(pair.ours->stream.fd);
    run_loop();
    assert_closed(pair);
}

/* A request that cannot be repeated takes a connection until it has been idle for just so long. */
static void assert_trusted_for(int64_t time)
{
    struct pair recent = add_idle(false);
    now += time - 1;
    assert_ptr_equal(take(UPSTREAM_ONCE), recent.ours);
    struct pair old = add_idle(false);
    now += time;
    assert_null(take(UPSTREAM_ONCE));
    assert_null(take(UPSTREAM_UPLOAD));
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), old.ours);
}

static int set_up(void **state)
{
    (void)state;
    base = event_base_new();
    pool = upstream_pool_create();
    server = start_server();
    other_server = start_server();
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    upstream_pool_free(pool);
    event_base_free(base);
    while (accepted_count)
        close(accepted[--accepted_count]);
    close(server.listener);
    close(other_server.listener);
    return 0;
}

/* ---- Reuse ---- */

TEST(a_connection_is_reused_for_its_own_address_and_by_one_request_at_a_time)
{
    assert_int_equal(idle_time(), INT64_MAX);
    struct pair pair = add_idle(false);
    now += 3 * SECOND;
    assert_int_equal(idle_time(), 3 * SECOND);
    assert_null(take_from(&other_server.addresses, plain, UPSTREAM_REPEATABLE));

    struct host_addresses both = {2, {other_server.addresses.items[0], server.addresses.items[0]}};
    assert_ptr_equal(upstream_take_idle(pool, &both, plain, UPSTREAM_REPEATABLE), pair.ours);
    assert_null(take(UPSTREAM_REPEATABLE));
    assert_int_equal(idle_time(), INT64_MAX);
    upstream_keep(pair.ours, false);
    assert_int_equal(idle_time(), 0);
}

TEST(a_tls_connection_is_reused_only_with_its_name_and_its_context)
{
    SSL_CTX *context = trust_only(NULL);
    SSL_CTX *other_context = trust_only(NULL);
    struct upstream_tls own = {"a.test", context, false};
    struct pair pair = connect_to(&server, own);
    upstream_keep(pair.ours, false);
    const struct upstream_tls others[] = {
        plain, {"b.test", context, false}, {"a.test", other_context, false}};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_null(take_from(&server.addresses, others[i], UPSTREAM_REPEATABLE));
    assert_ptr_equal(take_from(&server.addresses, own, UPSTREAM_REPEATABLE), pair.ours);

    add_idle(false);
    assert_null(take_from(&server.addresses, own, UPSTREAM_REPEATABLE));
    SSL_CTX_free(context);
    SSL_CTX_free(other_context);
}

TEST(the_latest_is_taken_first_unless_the_one_before_is_wider)
{
    struct pair first = add_idle(false);
    struct pair warm = connect_to(&server, plain);
    warm.ours->width = 1000;
    upstream_keep(warm.ours, false);
    struct pair last = add_idle(false);
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), warm.ours);
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), last.ours);
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), first.ours);
}

static const struct upstream_tls of_peer = {.is_peer = true};

static struct upstream_connection *add_idle_of_width(struct upstream_tls tls, int64_t width)
{
    struct upstream_connection *connection = connect_to(&server, tls).ours;
    upstream_note_reply(connection, width, 0, 0);
    upstream_keep(connection, false);
    return connection;
}

TEST(a_peers_connections_are_taken_widest_first_however_many_came_back_since)
{
    struct upstream_connection *second = add_idle_of_width(of_peer, 2000);
    struct upstream_connection *first = add_idle_of_width(of_peer, 3000);
    struct upstream_connection *fourth = add_idle_of_width(of_peer, 10);
    struct upstream_connection *third = add_idle_of_width(of_peer, 10);
    struct upstream_connection *order[] = {first, second, third, fourth};
    for (size_t i = 0; i < COUNT_OF(order); i++)
        assert_ptr_equal(take_from(&server.addresses, of_peer, UPSTREAM_REPEATABLE), order[i]);
}

TEST(a_connection_of_lower_rank_can_be_renewed_while_the_best_stays_idle)
{
    struct upstream_connection *spare = add_idle_of_width(of_peer, 2000);
    now += SECOND;
    struct upstream_connection *best = add_idle_of_width(of_peer, 3000);
    assert_int_equal(upstream_idle_time(pool, &server.addresses, of_peer, 1), SECOND);
    assert_int_equal(upstream_idle_time(pool, &server.addresses, of_peer, 2), INT64_MAX);
    assert_null(upstream_take_ranked(pool, &server.addresses, of_peer, SIZE_MAX));
    assert_ptr_equal(upstream_take_ranked(pool, &server.addresses, of_peer, 1), spare);
    upstream_keep(spare, false);
    assert_int_equal(upstream_idle_time(pool, &server.addresses, of_peer, 1), 0);
    assert_ptr_equal(take_from(&server.addresses, of_peer, UPSTREAM_REPEATABLE), best);
}

TEST(a_wide_connection_is_counted_until_it_is_closed)
{
    add_idle_of_width(of_peer, 999);
    add_idle_of_width(of_peer, 1000);
    struct upstream_connection *widest = add_idle_of_width(of_peer, 5000);
    assert_ptr_equal(upstream_take_ranked(pool, &server.addresses, of_peer, 0), widest);
    assert_int_equal(upstream_count_wide(pool, &server.addresses, of_peer, 1000), 2);
    assert_int_equal(upstream_count_wide(pool, &other_server.addresses, of_peer, 1000), 0);
    upstream_close(widest);
    assert_int_equal(upstream_count_wide(pool, &server.addresses, of_peer, 1000), 1);
}

TEST(the_width_is_the_largest_reply_until_a_smaller_one_comes_slowly)
{
    const int64_t rtt = 200 * MILLISECOND;
    struct upstream_connection *connection = connect_to(&server, of_peer).ours;
    assert(connection);
    upstream_note_reply(connection, 1000 * KIB, rtt, 6 * rtt); /* slow start */
    upstream_note_reply(connection, 900 * KIB, rtt, rtt);
    upstream_note_reply(connection, KIB, rtt, rtt / 4);
    upstream_note_reply(connection, KIB, MILLISECOND, 10 * MILLISECOND);
    assert_int_equal(connection->width, 1000 * KIB);
    upstream_note_reply(connection, 300 * KIB, rtt, 2 * rtt);
    assert_int_equal(connection->width, 150 * KIB);
    upstream_close(connection);
}

static int receive_buffer(int fd)
{
    int size = 0;
    assert_int_equal(getsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, &(socklen_t){sizeof size}), 0);
    return size;
}

TEST(an_open_window_is_a_larger_buffer_that_still_announces_one_byte)
{
    struct pair pair = connect_to(&server, plain);
    int before = receive_buffer(pair.ours->stream.fd);
    upstream_open_window(pair.ours);
    assert_true(receive_buffer(pair.ours->stream.fd) > before);
    assert_int_equal(send(pair.theirs, "H", 1, 0), 1);
    await_input(pair.ours->stream.fd);
    upstream_close(pair.ours);
}

/* ---- Limits ---- */

TEST(a_full_pool_closes_the_longest_idle_of_any_server)
{
    struct rlimit files;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
    files.rlim_cur = 3 * MAX_IDLE;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &files), 0);

    struct pair oldest = add_idle(false);
    for (int i = 1; i < MAX_IDLE; i++)
        upstream_keep(connect_to(&other_server, plain).ours, false);
    assert_int_equal(idle_time(), 0);
    upstream_keep(connect_to(&other_server, plain).ours, false);
    assert_closed(oldest);
    int left = 0;
    while (take_from(&other_server.addresses, plain, UPSTREAM_REPEATABLE))
        left++;
    assert_int_equal(left, MAX_IDLE);
}

TEST(the_sweep_closes_what_has_been_idle_for_more_than_50_seconds)
{
    struct pair old = add_idle(false);
    now += 1;
    struct pair young = add_idle(false);
    struct pair in_use = connect_to(&server, plain);
    now += 50 * SECOND;
    sweep();
    assert_closed(old);
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), young.ours);
    now += HOUR;
    sweep();
    upstream_keep(in_use.ours, false);
    assert_ptr_equal(take(UPSTREAM_REPEATABLE), in_use.ours);
}

TEST(connections_that_are_too_old_for_unsafe_requests_do_not_pile_up)
{
    for (int i = 0; i < 4; i++)
        add_idle(false);
    struct pair fifth = add_idle(false);
    now += SECOND;
    assert_null(take(UPSTREAM_ONCE));
    assert_closed(fifth);
    assert_null(take(UPSTREAM_ONCE));
    int left = 0;
    while (take(UPSTREAM_REPEATABLE))
        left++;
    assert_int_equal(left, 4);
}

/* ---- What a server does to an idle connection ---- */

TEST(closing_or_writing_ends_it_whether_or_not_the_loop_has_noticed)
{
    for (int way = 0; way < 4; way++) {
        bool writes = way & 1;
        bool loop_runs = way & 2;
        struct pair pair = add_idle(false);
        if (writes)
            assert_int_equal(send(pair.theirs, "HTTP/1.1 200 OK\r\n\r\n", 19, 0), 19);
        else
            shutdown(pair.theirs, SHUT_WR);
        await_input(pair.ours->stream.fd);
        if (loop_runs)
            run_loop();
        assert_int_equal(idle_time(), loop_runs ? INT64_MAX : 0);
        assert_null(take(UPSTREAM_REPEATABLE));
        assert_closed(pair);
    }
}

static void count_event(void *user, short what)
{
    *(int *)user += what == EV_READ;
}

TEST(input_on_a_connection_in_use_is_left_to_its_user)
{
    struct pair pair = add_idle(false);
    int events = 0;
    assert_ptr_equal(upstream_take_idle(pool, &server.addresses, plain, UPSTREAM_ONCE), pair.ours);
    pair.ours->ready = count_event;
    pair.ours->user = &events;
    assert_int_equal(send(pair.theirs, "H", 1, 0), 1);
    await_input(pair.ours->stream.fd);
    event_base_loop(base, EVLOOP_ONCE);
    assert_int_equal(events, 1);
    assert_int_equal(recv(pair.ours->stream.fd, &(char){0}, 1, 0), 1);
    upstream_close(pair.ours);
}

static SSL *make_tls_server(int fd)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 0);
    X509_set_pubkey(certificate, key);
    X509_sign(certificate, key, EVP_sha256());
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    SSL *ssl = SSL_new(context);
    assert_int_equal(SSL_use_cert_and_key(ssl, certificate, key, NULL, 1), 1);
    SSL_set_fd(ssl, fd);
    SSL_CTX_free(context);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return ssl;
}

/* Our side reads no further than the handshake, so the server's session tickets stay unread. */
static void shake_hands(struct pair pair, SSL *theirs)
{
    struct stream *ours = &pair.ours->stream;
    for (int outcome; (outcome = SSL_accept(theirs)) != 1;) {
        assert_int_equal(SSL_get_error(theirs, outcome), SSL_ERROR_WANT_READ);
        struct pollfd ends[] = {{ours->fd, POLLIN, 0}, {pair.theirs, POLLIN, 0}};
        assert_true(poll(ends, COUNT_OF(ends), PATIENCE_MS) > 0);
        if (ends[0].revents)
            assert_int_equal(stream_read(ours, SIZE_MAX, &(struct span){0}), STREAM_OK);
    }
}

TEST(a_session_ticket_does_not_end_it_but_data_under_tls_does)
{
    struct upstream_tls tls = {"a.test", trust_only(NULL), false};
    struct pair pair = connect_to(&server, tls);
    SSL *theirs = make_tls_server(pair.theirs);
    shake_hands(pair, theirs);
    upstream_keep(pair.ours, false);
    int fd = pair.ours->stream.fd;
    await_input(fd);
    run_loop();
    assert_int_equal(upstream_idle_time(pool, &server.addresses, tls, 0), 0);

    assert_int_equal(SSL_write(theirs, "H", 1), 1);
    while (upstream_idle_time(pool, &server.addresses, tls, 0) != INT64_MAX) {
        await_input(fd);
        run_loop();
    }
    SSL_free(theirs);
    SSL_CTX_free(tls.tls);
}

/* ---- Requests that must not be sent twice ---- */

TEST(an_unknown_server_is_trusted_for_half_a_second)
{
    assert_trusted_for(SECOND / 2);
}

TEST(a_server_is_trusted_for_half_of_the_keep_alive_that_it_has_shown_and_5_seconds_at_most)
{
    let_server_close_after(8 * SECOND);
    assert_trusted_for(4 * SECOND);
    let_server_close_after(30 * SECOND);
    assert_trusted_for(5 * SECOND);
}

TEST(an_early_closing_counts_until_a_connection_outlives_it)
{
    let_server_close_after(10 * MILLISECOND);
    assert_trusted_for(5 * MILLISECOND);
    add_idle(false);
    now += SECOND;
    struct pair recent = add_idle(false);
    now += 400 * MILLISECOND;
    assert_ptr_equal(take(UPSTREAM_ONCE), recent.ours);
}

TEST(a_server_is_forgotten_after_ten_minutes_without_a_connection)
{
    let_server_close_after(8 * SECOND);
    now += 10 * MINUTE;
    sweep();
    assert_trusted_for(4 * SECOND);
    now += 10 * MINUTE + 1;
    sweep();
    assert_trusted_for(SECOND / 2);
}

TEST(a_recent_connection_is_found_behind_an_old_one_that_ranks_higher)
{
    struct pair warm = connect_to(&server, plain);
    warm.ours->width = 1000;
    upstream_keep(warm.ours, false);
    now += SECOND;
    struct pair recent = add_idle(false);
    assert_ptr_equal(take(UPSTREAM_ONCE), recent.ours);
}

/* ---- Uploads ---- */

TEST(a_connection_that_has_carried_an_upload_is_for_uploads_alone_for_good)
{
    struct pair pair = add_idle(true);
    for (int round = 0; round < 2; round++) {
        assert_null(take(UPSTREAM_REPEATABLE));
        assert_null(take(UPSTREAM_ONCE));
        assert_int_equal(idle_time(), INT64_MAX);
        assert_ptr_equal(upstream_take_idle(pool, &server.addresses, plain, UPSTREAM_UPLOAD),
                         pair.ours);
        upstream_keep(pair.ours, false);
    }
}

TEST(an_upload_prefers_a_connection_that_has_carried_one_and_else_takes_any)
{
    struct pair used = add_idle(true);
    struct pair clean = add_idle(false);
    assert_ptr_equal(take(UPSTREAM_UPLOAD), used.ours);
    assert_ptr_equal(take(UPSTREAM_UPLOAD), clean.ours);
}

#define POOL_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    const struct CMUnitTest tests[] = {
        POOL_TEST(a_connection_is_reused_for_its_own_address_and_by_one_request_at_a_time),
        POOL_TEST(a_tls_connection_is_reused_only_with_its_name_and_its_context),
        POOL_TEST(the_latest_is_taken_first_unless_the_one_before_is_wider),
        POOL_TEST(a_peers_connections_are_taken_widest_first_however_many_came_back_since),
        POOL_TEST(a_connection_of_lower_rank_can_be_renewed_while_the_best_stays_idle),
        POOL_TEST(a_wide_connection_is_counted_until_it_is_closed),
        POOL_TEST(the_width_is_the_largest_reply_until_a_smaller_one_comes_slowly),
        POOL_TEST(an_open_window_is_a_larger_buffer_that_still_announces_one_byte),
        POOL_TEST(a_full_pool_closes_the_longest_idle_of_any_server),
        POOL_TEST(the_sweep_closes_what_has_been_idle_for_more_than_50_seconds),
        POOL_TEST(connections_that_are_too_old_for_unsafe_requests_do_not_pile_up),
        POOL_TEST(closing_or_writing_ends_it_whether_or_not_the_loop_has_noticed),
        POOL_TEST(input_on_a_connection_in_use_is_left_to_its_user),
        POOL_TEST(a_session_ticket_does_not_end_it_but_data_under_tls_does),
        POOL_TEST(an_unknown_server_is_trusted_for_half_a_second),
        POOL_TEST(
            a_server_is_trusted_for_half_of_the_keep_alive_that_it_has_shown_and_5_seconds_at_most),
        POOL_TEST(an_early_closing_counts_until_a_connection_outlives_it),
        POOL_TEST(a_server_is_forgotten_after_ten_minutes_without_a_connection),
        POOL_TEST(a_recent_connection_is_found_behind_an_old_one_that_ranks_higher),
        POOL_TEST(a_connection_that_has_carried_an_upload_is_for_uploads_alone_for_good),
        POOL_TEST(an_upload_prefers_a_connection_that_has_carried_one_and_else_takes_any),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
