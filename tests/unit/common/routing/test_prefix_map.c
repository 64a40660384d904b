#include "common/base/clock.h"
#include "common/routing/prefix_map.h"
#include "tests/unit/common/support.h"

static struct network parsed(const char *text)
{
    struct network network;
    assert_true(network_parse(span_of(text), &network, &(struct error){""}));
    return network;
}

static void add(struct prefix_map *map, const char *text, int32_t value)
{
    struct network network = parsed(text);
    prefix_map_add(map, &network, value);
}

static struct prefix_match find(const struct prefix_map *map, const char *text)
{
    struct network host = parsed(text);
    return prefix_map_find(map, &host);
}

TEST(the_families_stay_apart)
{
    struct prefix_map map = {0};
    assert_null(prefix_map_seal(&map));
    assert_int_equal(find(&map, "10.0.0.1").value, PREFIX_NONE);
    add(&map, "::/0", 6);
    add(&map, "10.0.0.0/8", 4);
    assert_null(prefix_map_seal(&map));
    assert_int_equal(find(&map, "2001:db8::1").value, 6);
    assert_int_equal(find(&map, "11.0.0.1").value, PREFIX_NONE);
    assert_int_equal(find(&map, "::ffff:10.0.0.1").value, 4);
    assert_int_equal(find(&map, "10.0.0.1").scope, NETWORK_V4_OFFSET + 8);
    prefix_map_free(&map);
}

static int32_t scan(const struct prefix_map *map, const struct network *host)
{
    const struct prefix *best = NULL;
    for (size_t i = 0; i < map->count; i++)
        if (network_contains(&map->items[i].network, host) &&
            (!best || map->items[i].network.bits > best->network.bits))
            best = &map->items[i];
    return best ? best->value : PREFIX_NONE;
}

/* Prefixes within one /24, so that every address can be tried. */
static void draw_map(struct prefix_map *map, uint64_t seed)
{
    struct network host = parsed("192.0.2.0");
    for (int bits = 120; bits <= 128; bits++) {
        for (int start = 0; start < 256; start += 1 << (128 - bits)) {
            host.bytes[15] = (uint8_t)start;
            struct network network = network_cut(&host, bits);
            if (draw(&seed, 0, bits - 119) == 0)
                prefix_map_add(map, &network, (int32_t)map->count);
        }
    }
    assert_null(prefix_map_seal(map));
}

TEST(the_longest_prefix_wins_throughout_the_scope)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        struct prefix_map map = {0};
        draw_map(&map, seed);
        struct network host = parsed("192.0.2.0");
        struct prefix_match matches[256];
        for (int i = 0; i < 256; i++) {
            host.bytes[15] = (uint8_t)i;
            matches[i] = prefix_map_find(&map, &host);
            assert_int_equal(matches[i].value, scan(&map, &host));
        }
        for (int i = 0; i < 256 * 256; i++)
            if ((i / 256 ^ i % 256) >> (128 - matches[i / 256].scope) == 0)
                assert_int_equal(matches[i / 256].value, matches[i % 256].value);
        prefix_map_free(&map);
    }
}

static struct network numbered(int32_t number)
{
    struct network host = parsed("0.0.0.1");
    for (int i = 0; i < 3; i++)
        host.bytes[14 - i] = (uint8_t)(number >> 8 * i);
    return host;
}

TEST(a_hundred_thousand_prefixes_are_not_scanned)
{
    struct prefix_map map = {0};
    add(&map, "0.0.0.0/0", 1);
    for (int32_t i = 0; i < 200000; i += 2) {
        struct network host = numbered(i);
        struct network network = network_cut(&host, NETWORK_V4_OFFSET + 24);
        prefix_map_add(&map, &network, i);
    }
    assert_null(prefix_map_seal(&map));
    int64_t deadline = clock_steady() + 20 * SECOND; /* scans would take minutes */
    for (int32_t i = 0; i < 200000; i++) {
        struct network host = numbered(i);
        assert_int_equal(prefix_map_find(&map, &host).value, i % 2 ? 1 : i);
        assert_true(clock_steady() < deadline);
    }
    prefix_map_free(&map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_families_stay_apart),
        cmocka_unit_test(the_longest_prefix_wins_throughout_the_scope),
        cmocka_unit_test(a_hundred_thousand_prefixes_are_not_scanned),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
