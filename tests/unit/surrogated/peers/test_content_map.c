#include <stdio.h>

#include "surrogated/peers/content_map.h"
#include "tests/unit/unit.h"

static struct peer *add(struct content_map *map, const char *name, int64_t rtt)
{
    struct peer_contact contact = {.rtt = rtt};
    snprintf(contact.name, sizeof contact.name, "%s", name);
    return content_map_add(map, &contact);
}

static void deliver(struct content_map *map, struct peer *peer, struct buffer *message)
{
    struct feed feed;
    assert_false(feed_parse((struct span){message->data, message->length - 1}, &feed));
    assert_true(feed_parse(buffer_span(message), &feed));
    assert_int_equal(feed.cursor.epoch, 7);
    assert_int_equal(feed.cursor.next, 9);
    content_map_follow(map, peer, &feed);
    buffer_free(message);
}

static void tell_change(struct content_map *map, struct peer *peer, enum feed_format format,
                        struct holding_change change)
{
    struct buffer message = {0};
    feed_write_changes(&message, format, (struct holdings_cursor){7, 9},
                       (struct span){(char *)&change, sizeof change});
    deliver(map, peer, &message);
}

/* A snapshot of one small key and one large one. */
static void tell_all(struct content_map *map, struct peer *peer, enum feed_format format,
                     uint64_t small, uint64_t large)
{
    struct buffer message = {0};
    struct holding_change held[] = {{small, FEED_SMALL_CLASS}, {large, FEED_LARGE_CLASS}};
    feed_write_snapshot(&message, format, (struct holdings_cursor){7, 9},
                        (struct span){(char *)held, sizeof held});
    deliver(map, peer, &message);
}

static void expect_source(struct content_map *map, uint64_t hash, const char *name)
{
    struct peer_contact holder = {.name = "origin"};
    content_map_nearest(map, "shop", hash, &holder);
    assert_string_equal(holder.name, name);
}

TEST(the_nearest_holder_wins_unless_the_origin_is_nearer_by_more_than_the_bias)
{
    struct content_map *map = content_map_create(0, &(struct origin_bias){10, 10});
    struct peer *far = add(map, "far", 50);
    struct peer *near = add(map, "near", 20);
    tell_all(map, far, FEED_SIZED, 1, 9);
    tell_all(map, near, FEED_SIZED, 2, 9);
    expect_source(map, 1, "far");
    expect_source(map, 3, "origin");
    tell_change(map, near, FEED_SIZED, (struct holding_change){1, FEED_SMALL_CLASS});
    expect_source(map, 1, "near");
    content_map_avoid(map, "near");
    expect_source(map, 1, "far");
    content_map_set_rtt(map, near, 20);
    expect_source(map, 1, "near");
    tell_change(map, near, FEED_SIZED, (struct holding_change){1, HOLDING_NONE});
    content_map_set_origin_rtt(map, "shop", 40);
    expect_source(map, 1, "far");
    content_map_set_origin_rtt(map, "shop", 39);
    expect_source(map, 1, "origin");
    content_map_free(map);
}

static void expect_copies(struct content_map *map, size_t expected)
{
    size_t peers;
    size_t copies;
    content_map_count(map, &peers, &copies);
    assert_int_equal(copies, expected);
}

TEST(a_large_object_is_worth_a_longer_way)
{
    struct content_map *map = content_map_create(0, &(struct origin_bias){10, 100});
    struct peer *peer = add(map, "peer", 120);
    content_map_set_origin_rtt(map, "shop", 20);
    tell_all(map, peer, FEED_SIZED, 1, 2);
    expect_source(map, 1, "origin");
    expect_source(map, 2, "peer");
    tell_change(map, peer, FEED_SIZED, (struct holding_change){1, FEED_LARGE_CLASS});
    tell_change(map, peer, FEED_SIZED, (struct holding_change){2, FEED_SMALL_CLASS});
    expect_source(map, 1, "peer");
    expect_source(map, 2, "origin");
    expect_copies(map, 2);
    content_map_set_origin_rtt(map, "shop", 19);
    expect_source(map, 1, "origin");
    tell_change(map, peer, FEED_SIZED, (struct holding_change){1, HOLDING_NONE});
    expect_copies(map, 1);
    content_map_free(map);
}

TEST(in_the_first_format_all_that_is_held_passes_for_small)
{
    struct content_map *map = content_map_create(0, &(struct origin_bias){10, 100});
    struct peer *peer = add(map, "peer", 50);
    tell_all(map, peer, FEED_PLAIN, 1, 2);
    tell_change(map, peer, FEED_PLAIN, (struct holding_change){3, FEED_LARGE_CLASS});
    for (uint64_t hash = 1; hash <= 3; hash++) {
        content_map_set_origin_rtt(map, "shop", 40);
        expect_source(map, hash, "peer");
        content_map_set_origin_rtt(map, "shop", 39);
        expect_source(map, hash, "origin");
    }
    content_map_free(map);
}

static void set_toll(struct content_map *map, double per_byte)
{
    struct costs costs = costs_assume(0, 1000, 0, 0);
    costs.toll.per_byte = per_byte;
    content_map_set_costs(map, &costs);
}

TEST(without_a_bias_the_detour_follows_the_size_as_far_as_the_format_tells_it)
{
    const int64_t sizes[] = {100, 30 * KIB, 10 * MIB};
    const int64_t understood[][3] = {
        [FEED_PLAIN] = {4 * KIB, 4 * KIB, 4 * KIB},
        [FEED_SIZED] = {4 * KIB, 128 * KIB, 128 * KIB},
        [FEED_CLASSED] = {100, 30 * KIB, 10 * MIB},
    };
    for (enum feed_format format = FEED_PLAIN; format <= FEED_CLASSED; format++) {
        struct content_map *map = content_map_create(0, NULL);
        struct peer *peer = add(map, "peer", 5);
        set_toll(map, 1);
        content_map_set_origin_rtt(map, "shop", 0);
        tell_all(map, peer, format, 8, 9);
        for (size_t i = 0; i < 3; i++) {
            tell_change(map, peer, format, (struct holding_change){1, size_class_of(sizes[i])});
            int64_t toll = size_class_middle(size_class_of(understood[format][i]));
            content_map_set_rtt(map, peer, toll);
            expect_source(map, 1, "peer");
            content_map_set_rtt(map, peer, toll + 1);
            expect_source(map, 1, "origin");
        }
        content_map_set_rtt(map, peer, 100 * KIB);
        expect_source(map, 8, "origin");
        expect_source(map, 9, format == FEED_PLAIN ? "origin" : "peer");
        tell_change(map, peer, format, (struct holding_change){1, HOLDING_NONE});
        expect_copies(map, 2);
        content_map_free(map);
    }
}

TEST(the_size_of_an_unfollowed_peers_replica_counts_for_the_toll_but_not_for_a_bias)
{
    for (int has_bias = 0; has_bias <= 1; has_bias++) {
        struct content_map *map =
            content_map_create(0, has_bias ? &(struct origin_bias){10, MIB} : NULL);
        struct hash_set pushed = {0};
        hash_set_add(&pushed, 1, size_class_of(MIB));
        content_map_set_pushed(map, add(map, "peer", 100 * KIB), pushed);
        content_map_set_origin_rtt(map, "shop", 0);
        set_toll(map, 1);
        expect_source(map, 1, has_bias ? "origin" : "peer");
        content_map_free(map);
    }
}

static void expect_saving(struct content_map *map, struct cache_question question, double own,
                          double others)
{
    struct saving saving = content_map_appraise(map, &question).saving;
    assert_float_equal(saving.own, own, 0.001);
    assert_float_equal(saving.others, others, 0.001);
}

TEST(a_copy_is_worth_less_while_a_usable_peer_has_one)
{
    struct content_map *map = content_map_create(0, NULL);
    set_toll(map, 0);
    struct peer *peer = add(map, "peer", 100);
    struct cache_question question = {1, .is_wanted_by_peers = true, .is_replaceable = true};
    expect_saving(map, question, 1000, 0);
    tell_all(map, peer, FEED_CLASSED, 8, 9);
    expect_saving(map, question, 1000, 900);
    tell_change(map, peer, FEED_CLASSED, (struct holding_change){1, 1});
    expect_saving(map, question, 100, 0);
    expect_saving(map, (struct cache_question){.hash = 1}, 1000, 0);
    content_map_avoid(map, "peer");
    expect_saving(map, question, 1000, 900);
    content_map_remove(map, peer);
    expect_saving(map, question, 1000, 0);
    content_map_free(map);
}

TEST(only_the_nearest_of_the_followed_peers_are_neighbours)
{
    struct content_map *map = content_map_create(0, NULL);
    set_toll(map, 0);
    for (int64_t rtt = FLEET_FOLLOWED_PEERS + 4; rtt > 0; rtt--)
        tell_all(map, add(map, "peer", rtt), FEED_CLASSED, (uint64_t)rtt, 99);
    for (uint64_t hash = 1; hash <= FLEET_FOLLOWED_PEERS + 4; hash++)
        expect_saving(map, (struct cache_question){hash, .is_replaceable = true},
                      hash <= FLEET_FOLLOWED_PEERS ? (double)hash : 1000, 0);
    content_map_free(map);
}

TEST(a_snapshot_cannot_claim_more_large_keys_than_it_has)
{
    char message[5 + 4 * 8] = "SGH2S";
    struct feed feed;
    for (char claimed = 0; claimed <= 2; claimed++) {
        message[sizeof message - 9] = claimed;
        assert_int_equal(feed_parse((struct span){message, sizeof message}, &feed), claimed <= 1);
    }
}

TEST(a_peer_that_is_not_followed_is_known_by_what_was_pushed_to_it)
{
    struct content_map *map = content_map_create(0, &(struct origin_bias){0});
    struct peer *peer = add(map, "peer", 5);
    struct hash_set pushed = {0};
    hash_set_add(&pushed, 2, FEED_SMALL_CLASS);
    content_map_set_pushed(map, peer, pushed);
    expect_source(map, 2, "peer");
    tell_all(map, peer, FEED_SIZED, 3, 4);
    expect_source(map, 2, "origin");
    content_map_unfollow(map, peer);
    expect_source(map, 2, "peer");
    expect_source(map, 3, "origin");
    expect_source(map, 4, "origin");
    content_map_free(map);
}

TEST(a_peer_that_fails_again_is_not_taken_back_for_answering_a_probe)
{
    struct content_map *map = content_map_create(0, &(struct origin_bias){0});
    struct peer *peer = add(map, "peer", 5);
    tell_all(map, peer, FEED_SIZED, 1, 9);
    for (int failures = 1; failures <= 2; failures++) {
        content_map_avoid(map, "peer");
        content_map_set_rtt(map, peer, 5);
        expect_source(map, 1, failures == 1 ? "peer" : "origin");
    }
    content_map_set_rtt(map, peer, RTT_UNKNOWN); /* It has restarted. */
    content_map_set_rtt(map, peer, 5);
    expect_source(map, 1, "peer");
    content_map_free(map);
}

static struct peer_contact shield_of(struct content_map *map, const char *own_name, uint64_t hash)
{
    struct peer_contact shield;
    if (!content_map_shield(map, own_name, hash, &shield))
        snprintf(shield.name, sizeof shield.name, "%s", own_name);
    return shield;
}

TEST(surrogates_agree_on_a_shield_and_a_loss_moves_only_its_own_share)
{
    struct content_map *of_a = content_map_create(0, &(struct origin_bias){0});
    struct content_map *of_b = content_map_create(0, &(struct origin_bias){0});
    add(of_a, "b", 5);
    add(of_b, "a", 50);
    add(of_b, "c", 1);
    struct peer *c = add(of_a, "c", 90);
    int shares[3] = {0};
    for (uint64_t hash = 0; hash < 3000; hash++) {
        content_map_set_rtt(of_a, c, 90);
        struct peer_contact shield = shield_of(of_a, "a", hash);
        assert_string_equal(shield.name, shield_of(of_b, "b", hash).name);
        shares[shield.name[0] - 'a']++;
        content_map_set_rtt(of_a, c, RTT_UNKNOWN);
        assert_int_equal(shield_of(of_a, "a", hash).name[0] != shield.name[0],
                         shield.name[0] == 'c');
    }
    for (int i = 0; i < 3; i++)
        assert_in_range(shares[i], 900, 1100);
    content_map_free(of_a);
    content_map_free(of_b);
}

TEST(a_set_agrees_with_an_array_when_its_members_collide)
{
    enum {
        KEYS = 200
    };
    uint8_t held[KEYS] = {0};
    struct hash_set set = {0};
    uint64_t dice = 1;
    for (int step = 0; step < 20000; step++) {
        dice = dice * 6364136223846793005U + 1442695040888963407U;
        uint64_t key = (dice >> 33) % KEYS;
        held[key] = dice >> 63 ? (uint8_t)(1 + step % 255) : 0;
        if (held[key])
            hash_set_add(&set, (key << 32) - key % 7 - 2, held[key]);
        else
            hash_set_remove(&set, (key << 32) - key % 7 - 2);
        for (uint64_t other = 0; step % 50 == 0 && other < KEYS; other++)
            assert_int_equal(hash_set_find(&set, (other << 32) - other % 7 - 2), held[other]);
    }
    hash_set_free(&set);
}

TEST(an_rtt_ignores_spikes_and_follows_a_lasting_change)
{
    struct rtt_window window = {0};
    rtt_add(&window, 900);
    assert_int_equal(rtt_estimate(&window), RTT_UNKNOWN);
    for (int i = 0; i < 40; i++)
        rtt_add(&window, i % 2 ? 10 : 500);
    assert_int_equal(rtt_estimate(&window), 10);
    for (int i = 0; i < RTT_WINDOW; i++)
        rtt_add(&window, 80);
    assert_int_equal(rtt_estimate(&window), 80);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_nearest_holder_wins_unless_the_origin_is_nearer_by_more_than_the_bias),
        cmocka_unit_test(a_large_object_is_worth_a_longer_way),
        cmocka_unit_test(in_the_first_format_all_that_is_held_passes_for_small),
        cmocka_unit_test(without_a_bias_the_detour_follows_the_size_as_far_as_the_format_tells_it),
        cmocka_unit_test(
            the_size_of_an_unfollowed_peers_replica_counts_for_the_toll_but_not_for_a_bias),
        cmocka_unit_test(a_copy_is_worth_less_while_a_usable_peer_has_one),
        cmocka_unit_test(only_the_nearest_of_the_followed_peers_are_neighbours),
        cmocka_unit_test(a_snapshot_cannot_claim_more_large_keys_than_it_has),
        cmocka_unit_test(a_peer_that_is_not_followed_is_known_by_what_was_pushed_to_it),
        cmocka_unit_test(a_peer_that_fails_again_is_not_taken_back_for_answering_a_probe),
        cmocka_unit_test(surrogates_agree_on_a_shield_and_a_loss_moves_only_its_own_share),
        cmocka_unit_test(a_set_agrees_with_an_array_when_its_members_collide),
        cmocka_unit_test(an_rtt_ignores_spikes_and_follows_a_lasting_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
