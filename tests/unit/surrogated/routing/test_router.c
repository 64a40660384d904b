#include <endian.h>
#include <pthread.h>
#include <stdatomic.h>

#include "common/base/buffer.h"
#include "surrogated/routing/geo.h"
#include "tests/unit/surrogated/routing/fixtures.h"

#define RULES                                                       \
    "{'networks': [{'cidrs': ['10.0.0.0/8', '2001:db8::/32'],"      \
    "               'surrogates': ['gone', 'London', 'tokyo.jp']}," \
    "              {'cidrs': ['10.255.0.0/16'], 'surrogates': ['London']}]}"

enum {
    BLOCKS = 2000
};

/* With an empty name if there is none. */
static struct router_choice choose(struct router *router, const char *client, enum router_need need)
{
    struct address address = host_of(client);
    struct router_choice choice;
    return router_choose(router, &address, need, &choice) ? choice : (struct router_choice){0};
}

#define assert_chosen(router, client, need, expected) \
    assert_string_equal(choose(router, client, need).name, expected)

static bool goes_to(struct router *router, int block, int host, const char *name)
{
    char client[32];
    snprintf(client, sizeof client, "10.%d.%d.%d", block / 256, block % 256, host);
    return strcmp(choose(router, client, ROUTER_HTTP).name, name) == 0;
}

static void assert_share(struct router *router, const char *name, double expected)
{
    double count = 0;
    for (int block = 0; block < BLOCKS; block++)
        count += goes_to(router, block, 1, name);
    assert_near(count / BLOCKS, expected, expected > 0 && expected < 1 ? 0.04 : 0);
}

static void append_degrees(struct buffer *file, struct span key, double degrees)
{
    uint64_t bits;
    memcpy(&bits, &degrees, sizeof bits);
    bits = htobe64(bits);
    buffer_format(file, "%c%.*sh", 0x40 + (int)key.length, SPAN_ARGS(key));
    buffer_append(file, &bits, sizeof bits);
}

/* An IPv4 database of one node: 0.0.0.0/1 is at that place, and the rest is unknown. */
static struct scratch write_database(double latitude, double longitude)
{
    struct buffer file = {0};
    buffer_append(&file, (const char[22]){0, 0, 17, 0, 0, 1}, 22);
    buffer_append_span(&file, SPAN("\341\110location\342"));
    append_degrees(&file, SPAN("latitude"), latitude);
    append_degrees(&file, SPAN("longitude"), longitude);
    buffer_append_span(&file, SPAN("\253\315\357MaxMind.com\351"
                                   "\112node_count\301\1"
                                   "\113record_size\241\30"
                                   "\112ip_version\241\4"
                                   "\115database_type\101t"
                                   "\111languages\0\4"
                                   "\133binary_format_major_version\241\2"
                                   "\133binary_format_minor_version\240"
                                   "\113build_epoch\1\2\1"
                                   "\113description\340"));
    struct scratch scratch = scratch_file(buffer_span(&file));
    buffer_free(&file);
    return scratch;
}

/* The file is emptied in place, as the start of a "cp" over it would. */
static void place_clients(struct router *router, double latitude, double longitude)
{
    struct scratch file = write_database(latitude, longitude);
    struct error error;
    struct geo *geo = geo_open(file.path, &error);
    if (!geo)
        fail_msg("%s", error.message);
    router_set_geo(router, geo);
    assert_int_equal(truncate(file.path, 0), 0);
    unlink(file.path);
}

TEST(a_rule_is_followed_in_order_among_those_that_meet_the_need)
{
    struct router *router = healthy_router(RULES);
    struct router_choice choice = choose(router, "10.0.0.1", ROUTER_HTTP);
    assert_string_equal(choice.name, "London");
    assert_string_equal(choice.label, "london");
    assert_int_equal(choice.port, 8080);
    assert_string_equal(address_format_host(&choice.addresses[1]).text, "192.0.2.22");
    assert_int_equal(choose(router, "2001:db8::9", ROUTER_HTTPS).port, 8443);
    assert_chosen(router, "::ffff:10.0.0.1", ROUTER_IPV6, "paris");
    router_set_health(router, "London", false, 0);
    assert_share(router, "tokyo.jp", 1);
    router_free(router);
}

TEST(beyond_its_rule_a_client_goes_to_the_nearest_to_the_rules_first)
{
    struct router *router = healthy_router("{'networks': [{'cidrs': ['10.0.0.0/8'],"
                                           "'surrogates': ['hidden', 'London']}]}");
    router_set_health(router, "London", false, 0);
    assert_share(router, "paris", 1);
    place_clients(router, 37.57, 126.98);
    assert_share(router, "tokyo.jp", 1);
    router_set_health(router, "London", true, 0);
    assert_share(router, "London", 1);
    router_free(router);
}

TEST(distance_is_along_the_globe_and_near_ties_are_shared)
{
    struct router *router = healthy_router(NULL);
    place_clients(router, 21.31, -157.86); /* Honolulu, across the date line */
    assert_share(router, "tokyo.jp", 1);
    place_clients(router, 45.76, 4.84); /* Lyon */
    assert_share(router, "paris", 1);
    place_clients(router, 50.95, 1.86); /* Calais: 150 km to London and 235 km to Paris */
    assert_share(router, "paris", 0.5);
    assert_share(router, "tokyo.jp", 0);
    place_clients(router, 95, 0);
    assert_share(router, "tokyo.jp", 1.0 / 3);
    router_free(router);
}

TEST(a_database_tells_how_far_its_answer_holds)
{
    struct scratch file = write_database(1.5, -2.5);
    struct error error;
    struct geo *geo = geo_open(file.path, &error);
    assert_non_null(geo);
    static const char *const hosts[] = {"10.0.0.1", "200.0.0.1", "2001:db8::1"};
    for (int i = 0; i < 3; i++) {
        struct network host;
        assert_true(network_parse(span_of(hosts[i]), &host, &error));
        struct location location;
        int scope;
        assert_int_equal(geo_locate(geo, &host, &location, &scope), i == 0);
        assert_int_equal(scope, i < 2 ? NETWORK_V4_OFFSET + 1 : 0);
    }
    geo_close(geo);
    assert_int_equal(truncate(file.path, 60), 0);
    assert_null(geo_open(file.path, &error));
    assert_contains(error.message, "not a whole database");
    unlink(file.path);
    assert_null(geo_open(file.path, &error));
    assert_contains(error.message, "No such file");
    assert_null(geo_open(".", &error));
    assert_contains(error.message, "not a regular file");
}

TEST(unknown_clients_are_spread_by_block_and_a_death_moves_no_others)
{
    struct router *router = healthy_router(NULL);
    struct router *bereaved = healthy_router(NULL);
    router_set_health(bereaved, "London", false, 0);
    assert_share(router, "paris", 1.0 / 3);
    assert_share(bereaved, "paris", 0.5);
    for (int block = 0; block < 200; block++) {
        if (goes_to(router, block, 1, "paris"))
            assert_true(goes_to(bereaved, block, 254, "paris"));
        char client[64];
        snprintf(client, sizeof client, "2001:db8:1:%x::1", block << 8);
        assert_chosen(router, client, ROUTER_HTTP,
                      choose(router, "2001:db8:1::", ROUTER_HTTP).name);
    }
    router_free(router);
    router_free(bereaved);
}

TEST(shedding_passes_a_share_on_to_the_next)
{
    struct router *router = healthy_router(RULES);
    router_set_health(router, "London", true, 0.3);
    assert_share(router, "London", 0.7);
    assert_share(router, "tokyo.jp", 0.3);
    router_set_health(router, "tokyo.jp", true, 0.5);
    assert_share(router, "paris", 0.15);
    router_set_health(router, "London", true, 1);
    router_set_health(router, "tokyo.jp", true, 1);
    router_set_health(router, "paris", true, 1);
    assert_share(router, "London", 1);
    router_free(router);
    router = healthy_router(NULL);
    router_set_health(router, "London", true, 0.5);
    assert_share(router, "London", 1.0 / 6);
    router_free(router);
}

TEST(the_answer_falls_back_to_the_draining_and_then_to_any)
{
    struct router *router = healthy_router(NULL);
    json_t *roster = document_of(ROSTER);
    json_object_set_new(json_array_get(roster, 1), "draining", json_true());
    set_table(router, RULES, roster);
    assert_share(router, "tokyo.jp", 1);
    router_set_health(router, "tokyo.jp", false, 0);
    router_set_health(router, "paris", true, 1);
    assert_share(router, "paris", 1);
    router_set_health(router, "paris", false, 0);
    assert_share(router, "London", 1);
    assert_chosen(router, "10.0.0.1", ROUTER_HTTPS, "tokyo.jp");
    router_free(router);
}

TEST(no_dead_ipv6_address_is_given_while_ipv4_works)
{
    struct router *router = healthy_router(NULL);
    router_set_health(router, "paris", false, 0);
    assert_chosen(router, "10.0.0.1", ROUTER_IPV6, "");
    router_set_health(router, "London", false, 0);
    router_set_health(router, "tokyo.jp", false, 0);
    assert_chosen(router, "10.0.0.1", ROUTER_IPV6, "paris");
    router_free(router);
}

TEST(health_outlasts_tables_but_not_membership)
{
    struct router *router = router_create("paris");
    assert_chosen(router, "10.0.0.1", ROUTER_HTTP, "");
    set_table(router, RULES, document_of(ROSTER));
    assert_share(router, "paris", 1);
    router_set_health(router, "London", true, 0);
    set_table(router, RULES, document_of(ROSTER));
    assert_share(router, "London", 1);
    set_table(router, RULES, document_of("[]"));
    assert_chosen(router, "10.0.0.1", ROUTER_HTTP, "");
    set_table(router, RULES, document_of(ROSTER));
    assert_share(router, "paris", 1);
    router_free(router);
}

TEST(a_bad_table_is_refused_but_a_bad_member_is_only_left_out)
{
    struct router *router = healthy_router(RULES);
    static const char *const rosters[] = {"{}", "[{}]", "[{'name': 'a'}, {'name': 'a'}]"};
    for (size_t i = 0; i < COUNT_OF(rosters); i++) {
        json_t *roster = document_of(rosters[i]);
        struct error error;
        assert_false(router_set_table(router, NULL, roster, &error));
        assert_contains(error.message, "roster");
        json_decref(roster);
    }
    assert_share(router, "London", 1);
    set_table(router, NULL,
              document_of("[{'name': 'paris', 'public': {'port': 80, 'latitude': 'north'}},"
                          " {'name': 'a..b', 'public': {'port': 80}},"
                          " {'name': 'twin', 'public': {'port': 80}},"
                          " {'name': 'Twin', 'public': {'port': 80}}]"));
    assert_share(router, "Twin", 1);
    router_free(router);
}

struct asker {
    struct router *router;
    struct address client;
    atomic_bool done;
    atomic_int asked;
    int wrong;
};

static void *keep_asking(void *argument)
{
    struct asker *asker = argument;
    for (struct router_choice choice; !asker->done; asker->asked++)
        asker->wrong += !router_choose(asker->router, &asker->client, ROUTER_HTTP, &choice) ||
                        (strcmp(choice.name, "London") == 0) != (choice.port == 8080);
    return NULL;
}

TEST(choices_stay_whole_while_all_is_replaced)
{
    struct asker asker = {.router = healthy_router(RULES), .client = host_of("10.0.0.1")};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, keep_asking, &asker), 0);
    for (int i = 0; i < 100 || asker.asked < 1000; i++) {
        set_table(asker.router, RULES, document_of(ROSTER));
        router_set_health(asker.router, "London", i % 2, 0);
        place_clients(asker.router, i % 90, 0);
    }
    asker.done = true;
    pthread_join(thread, NULL);
    assert_int_equal(asker.wrong, 0);
    router_free(asker.router);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rule_is_followed_in_order_among_those_that_meet_the_need),
        cmocka_unit_test(beyond_its_rule_a_client_goes_to_the_nearest_to_the_rules_first),
        cmocka_unit_test(distance_is_along_the_globe_and_near_ties_are_shared),
        cmocka_unit_test(a_database_tells_how_far_its_answer_holds),
        cmocka_unit_test(unknown_clients_are_spread_by_block_and_a_death_moves_no_others),
        cmocka_unit_test(shedding_passes_a_share_on_to_the_next),
        cmocka_unit_test(the_answer_falls_back_to_the_draining_and_then_to_any),
        cmocka_unit_test(no_dead_ipv6_address_is_given_while_ipv4_works),
        cmocka_unit_test(health_outlasts_tables_but_not_membership),
        cmocka_unit_test(a_bad_table_is_refused_but_a_bad_member_is_only_left_out),
        cmocka_unit_test(choices_stay_whole_while_all_is_replaced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
