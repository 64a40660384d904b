#include <stdio.h>

#include "surrogated/fill/source_plan.h"
#include "tests/unit/surrogated/messages.h"

/* Peers "near" and "far", and a site with three origins. This surrogate is "self". */
struct world {
    struct site site;
    struct peer *near;
    struct peer *far;
    struct source_query query;
    struct request *request;
};

static struct peer *add_peer(struct content_map *map, const char *name, int64_t rtt)
{
    struct peer_contact contact = {.rtt = rtt};
    snprintf(contact.name, sizeof contact.name, "%s", name);
    return content_map_add(map, &contact);
}

/* The next hash above `after` whose shield is that surrogate. */
static uint64_t shielded_by(const struct world *world, const char *name, uint64_t after)
{
    for (uint64_t hash = after + 1;; hash++) {
        struct peer_contact shield = {.name = "self"};
        content_map_shield(world->query.map, "self", hash, &shield);
        if (strcmp(shield.name, name) == 0)
            return hash;
    }
}

static void give(const struct world *world, struct peer *peer, uint64_t hash)
{
    struct hash_set held = {0};
    hash_set_add(&held, hash, FEED_SMALL_CLASS);
    content_map_set_pushed(world->query.map, peer, held);
}

/* "near" holds the object, and "far" is its shield. */
static void begin(struct world *world, const char *fields)
{
    static char name[] = "shop";
    struct content_map *map = content_map_create(0, &(struct origin_bias){10, 10});
    *world = (struct world){
        .site = {.name = name, .pool.origins.count = 3, .cooperate = true, .shield = true},
        .near = add_peer(map, "near", 20),
        .far = add_peer(map, "far", 50),
        .request = get_with(fields),
    };
    plan_make_plain(&world->request->plan, &world->site);
    address_parse_host(SPAN("192.0.2.1"), &world->request->client);
    world->query = (struct source_query){
        map, "self", &world->site, world->request, .origins = {{0, 1, 2}, 3}, .wants_body = true};
    world->query.hash = world->query.object_hash = shielded_by(world, "far", 0);
    give(world, world->near, world->query.hash);
}

static void end(struct world *world)
{
    request_release(world->request);
    content_map_free(world->query.map);
}

static struct source_plan make_plan(const struct world *world)
{
    struct source_plan plan = {0};
    source_plan_choose_shield(&plan, &world->query);
    source_plan_complete(&plan, &world->query);
    return plan;
}

/* As "holder:near shield:far 0 1 2". */
static void expect(const struct world *world, const char *wanted)
{
    struct source_plan plan = make_plan(world);
    struct buffer text = {0};
    for (struct source_step step = source_plan_first(&plan);;
         step = source_plan_next(&plan, step, false)) {
        if (step.kind == FROM_ORIGIN)
            buffer_format(&text, " %zu", step.origin);
        else
            buffer_format(&text, " %s:%s", step.kind == FROM_HOLDER ? "holder" : "shield",
                          step.peer->name);
        if (!source_plan_has_next(&plan, step))
            break;
    }
    assert_string_equal(text.data + 1, wanted);
    buffer_free(&text);
}

TEST(the_holder_comes_first_then_the_shield_then_each_origin_once)
{
    struct world world;
    begin(&world, "");
    expect(&world, "holder:near shield:far 0 1 2");
    world.query.origins = (struct origin_order){{2, 0, 1}, 3};
    expect(&world, "holder:near shield:far 2 0 1");
    world.site.shield = false;
    expect(&world, "holder:near 2 0 1");
    world.site.cooperate = false;
    expect(&world, "2 0 1");
    end(&world);
}

TEST(no_peer_is_asked_twice_and_a_surrogate_is_not_its_own_shield)
{
    struct world world;
    begin(&world, "");
    world.query.hash = world.query.object_hash = shielded_by(&world, "near", 0);
    give(&world, world.near, world.query.hash);
    expect(&world, "shield:near 0 1 2");
    world.query.hash = world.query.object_hash = shielded_by(&world, "self", 0);
    expect(&world, "0 1 2");
    end(&world);
}

TEST(what_a_request_says_can_keep_it_from_the_peers)
{
    static const char *const cases[][2] = {
        {"Authorization: Basic eA==\r\n", "0 1 2"},
        {"Cache-Control: no-cache\r\n", "0 1 2"},
        {"Cache-Control: no-store\r\n", "holder:near 0 1 2"},
        {"Cookie: a=1\r\n", "holder:near shield:far 0 1 2"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct world world;
        begin(&world, cases[i][0]);
        expect(&world, cases[i][1]);
        end(&world);
    }
}

TEST(a_shield_and_a_changed_object_go_to_the_origin_alone)
{
    struct world world;
    begin(&world, "");
    world.request->is_for_peer = true;
    expect(&world, "0 1 2");
    world.request->is_for_peer = false;
    world.query.is_origin_only = true;
    expect(&world, "0 1 2");
    end(&world);
}

TEST(a_head_and_an_unshareable_url_skip_the_shield)
{
    struct world world;
    begin(&world, "");
    world.query.wants_body = false;
    expect(&world, "holder:near 0 1 2");
    world.query.wants_body = world.query.is_unshareable = true;
    expect(&world, "holder:near 0 1 2");
    end(&world);
}

TEST(a_stale_copy_is_revalidated_at_the_shield_unless_no_client_asks)
{
    struct world world;
    begin(&world, "");
    world.query.has_stale_copy = true;
    expect(&world, "shield:far 0 1 2");
    world.request->client = (struct address){0};
    expect(&world, "0 1 2");
    end(&world);
}

TEST(only_a_push_takes_a_holder_that_is_further_than_the_origin)
{
    struct world world;
    begin(&world, "");
    world.site.shield = false;
    content_map_set_origin_rtt(world.query.map, "shop", 1);
    expect(&world, "0 1 2");
    world.request->is_push = true;
    expect(&world, "holder:near 0 1 2");
    end(&world);
}

TEST(a_slice_comes_from_its_own_holder_or_else_from_its_objects)
{
    struct world world;
    begin(&world, "");
    world.query.hash = shielded_by(&world, "self", world.query.object_hash);
    expect(&world, "holder:near shield:far 0 1 2");
    world.query.holders_lack_slices = true;
    expect(&world, "shield:far 0 1 2");
    world.site.shield = false;
    give(&world, world.far, world.query.hash);
    expect(&world, "holder:far 0 1 2");
    end(&world);
}

TEST(inside_a_body_only_an_origin_takes_over)
{
    struct world world;
    begin(&world, "");
    struct source_plan plan = make_plan(&world);
    struct source_step step = source_plan_next(&plan, source_plan_first(&plan), true);
    assert_int_equal(step.kind, FROM_ORIGIN);
    assert_int_equal(step.origin, 0);
    assert_int_equal(source_plan_next(&plan, step, true).origin, 1);
    end(&world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_holder_comes_first_then_the_shield_then_each_origin_once),
        cmocka_unit_test(no_peer_is_asked_twice_and_a_surrogate_is_not_its_own_shield),
        cmocka_unit_test(what_a_request_says_can_keep_it_from_the_peers),
        cmocka_unit_test(a_shield_and_a_changed_object_go_to_the_origin_alone),
        cmocka_unit_test(a_head_and_an_unshareable_url_skip_the_shield),
        cmocka_unit_test(a_stale_copy_is_revalidated_at_the_shield_unless_no_client_asks),
        cmocka_unit_test(only_a_push_takes_a_holder_that_is_further_than_the_origin),
        cmocka_unit_test(a_slice_comes_from_its_own_holder_or_else_from_its_objects),
        cmocka_unit_test(inside_a_body_only_an_origin_takes_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
