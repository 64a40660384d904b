/* Which pings a loop sends to its peers. The test stands in for the clock and for the transfers. */
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/fill/fill_private.h"
#include "surrogated/peers/padding.h"
#include "tests/unit/unit.h"

#define PLAIN PEER_PREFIX "/ping"
#define PADDED PEER_PREFIX "/ping?pad=1048576"

struct transfer {
    char target[64];
    size_t idle_rank;
    const struct transfer_handler *handler;
    void *context;
    bool expects_burst;
};

static const struct peer_contact far = {"tokyo", .rtt = 250 * MILLISECOND};
static const struct peer_contact near = {"paris", .rtt = 5 * MILLISECOND};

static struct world {
    int64_t now;
    struct fills *fills;
    const struct peer_contact *followed;
    int64_t idle_times[2]; /* by rank */
    size_t wide_count;
    struct transfer pings[16];
    size_t sent;
    size_t ended;
} world;

int64_t clock_steady(void)
{
    return world.now;
}

size_t loop_index(void)
{
    return 0;
}

size_t content_map_followed(struct content_map *map, struct buffer *contacts)
{
    (void)map;
    if (world.followed)
        buffer_append(contacts, world.followed, sizeof *world.followed);
    return world.followed != NULL;
}

int64_t transfers_idle_time(struct transfers *transfers, const struct peer_contact *peer,
                            size_t rank)
{
    (void)transfers, (void)peer;
    assert_true(rank < COUNT_OF(world.idle_times));
    return world.idle_times[rank];
}

size_t transfers_count_wide(struct transfers *transfers, const struct peer_contact *peer,
                            int64_t width)
{
    (void)transfers, (void)peer, (void)width;
    return world.wide_count;
}

struct transfer *transfer_start_to_peer(struct transfers *transfers, struct transfer_order *order,
                                        const struct peer_contact *peer,
                                        const struct transfer_handler *handler, void *context)
{
    (void)transfers, (void)peer;
    assert_true(world.sent < COUNT_OF(world.pings));
    struct transfer *ping = &world.pings[world.sent++];
    *ping =
        (struct transfer){.idle_rank = order->idle_rank, .handler = handler, .context = context};
    snprintf(ping->target, sizeof ping->target, "%.*s", (int)order->target.length,
             order->target.data);
    return ping;
}

void transfer_expect_burst(struct transfer *transfer, const struct response *response)
{
    (void)response;
    transfer->expects_burst = true;
}

void transfer_cancel(struct transfer *transfer)
{
    (void)transfer;
    world.ended++;
}

static void pass(int64_t time)
{
    world.now += time;
    fills_stand_by(world.fills);
}

/* Exactly one ping is on its way. With the status 0, it fails. */
static void answer(const char *target, size_t idle_rank, int status)
{
    assert_int_equal(world.sent, world.ended + 1);
    struct transfer *ping = &world.pings[world.ended++];
    assert_string_equal(ping->target, target);
    assert_int_equal(ping->idle_rank, idle_rank);
    if (status) {
        assert_true(ping->handler->head(ping->context, &(struct response){.status = status}));
        assert_int_equal(ping->expects_burst, strcmp(target, PADDED) == 0);
    }
    ping->handler->end(ping->context, &(struct transfer_result){.failure = status ? NULL : "no"});
}

static void assert_quiet_after(int64_t time)
{
    pass(time);
    assert_int_equal(world.sent, world.ended);
}

static int set_up(void **state)
{
    (void)state;
    world = (struct world){.now = HOUR, .idle_times = {0, INT64_MAX}};
    world.fills = memory_zeroed(1, sizeof *world.fills + sizeof *world.fills->loops);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    standby_cancel_all(world.fills);
    free(world.fills);
    return world.sent != world.ended;
}

TEST(a_peer_that_is_only_followed_gets_one_connection_and_no_padding)
{
    world.followed = &far;
    world.idle_times[0] = INT64_MAX;
    pass(SECOND);
    pass(SECOND);
    answer(PLAIN, 0, 200);
    world.idle_times[0] = 29 * SECOND;
    world.idle_times[1] = 40 * SECOND;
    assert_quiet_after(SECOND);
    world.idle_times[0] = 30 * SECOND;
    pass(SECOND);
    answer(PLAIN, 0, 200);
}

TEST(a_fetch_that_takes_the_last_idle_connection_has_another_made)
{
    world.idle_times[0] = INT64_MAX;
    standby_note_fetch(world.fills, &near);
    standby_note_fetch(world.fills, &near);
    assert_int_equal(world.sent, 1);
}

TEST(a_far_peer_in_use_gets_two_new_connections_widened_in_turn)
{
    standby_note_fetch(world.fills, &far);
    for (; world.wide_count < 2; world.wide_count++) {
        pass(SECOND);
        pass(SECOND);
        answer(PADDED, SIZE_MAX, 200);
    }
    for (int i = 0; i < 100; i++)
        standby_note_fetch(world.fills, &far);
    assert_quiet_after(20 * MINUTE);
    world.wide_count = 1;
    pass(SECOND);
    answer(PADDED, SIZE_MAX, 200);
}

TEST(a_peer_that_does_not_pad_is_asked_twice_in_ten_minutes_and_100_fetches)
{
    standby_note_fetch(world.fills, &far);
    for (int period = 0; period < 2; period++) {
        for (int i = 0; i < 2; i++) {
            pass(SECOND);
            answer(PADDED, SIZE_MAX, 200);
        }
        for (int i = 0; i < 100 - period; i++)
            standby_note_fetch(world.fills, &far);
        assert_quiet_after(10 * MINUTE - 2 * SECOND);
    }
    assert_quiet_after(MINUTE);
    standby_note_fetch(world.fills, &far);
    pass(SECOND);
    answer(PADDED, SIZE_MAX, 200);
}

TEST(a_peer_that_is_not_followed_keeps_two_connections_for_an_hour_after_a_fetch)
{
    standby_note_fetch(world.fills, &near);
    assert_quiet_after(SECOND);
    world.idle_times[1] = 30 * SECOND;
    pass(HOUR - 2 * SECOND);
    answer(PLAIN, 1, 200);
    world.idle_times[0] = INT64_MAX;
    assert_quiet_after(SECOND);
    assert_null(world.fills->loops[0].standbys.first);
}

TEST(a_peer_that_fails_or_refuses_is_no_longer_in_use)
{
    const int statuses[] = {0, 403};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        world.idle_times[0] = INT64_MAX;
        standby_note_fetch(world.fills, &far);
        answer(PLAIN, 0, statuses[i]);
        assert_quiet_after(SECOND);
    }
}

TEST(the_padding_grows_with_the_distance_up_to_its_limit)
{
    assert_int_equal(padding_for(19 * MILLISECOND), 0);
    assert_int_equal(padding_for(100 * MILLISECOND), 512 * KIB);
    assert_int_equal(padding_for(INT64_MAX), PADDING_MOST);
}

#define STANDBY_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STANDBY_TEST(a_peer_that_is_only_followed_gets_one_connection_and_no_padding),
        STANDBY_TEST(a_fetch_that_takes_the_last_idle_connection_has_another_made),
        STANDBY_TEST(a_far_peer_in_use_gets_two_new_connections_widened_in_turn),
        STANDBY_TEST(a_peer_that_does_not_pad_is_asked_twice_in_ten_minutes_and_100_fetches),
        STANDBY_TEST(a_peer_that_is_not_followed_keeps_two_connections_for_an_hour_after_a_fetch),
        STANDBY_TEST(a_peer_that_fails_or_refuses_is_no_longer_in_use),
        cmocka_unit_test(the_padding_grows_with_the_distance_up_to_its_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
