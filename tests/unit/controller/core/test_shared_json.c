/*
 * One thread writes a reply, and then another replaces what the reply was made from. The second
 * waits in a way that orders nothing, so ThreadSanitizer reports each free that the controller
 * itself does not order after the reply.
 */
#include <sched.h>

#include "controller/core/view.h"
#include "controller/costs/costs.h"
#include "controller/costs/ledger.h"
#include "controller/sites/state_reply.h"
#include "tests/unit/controller/db/scratch_db.h"

typedef json_t *reply_maker(struct fleet *fleet);

struct request {
    struct fleet *fleet;
    reply_maker *make;
    char *text;
    atomic_bool is_answered;
};

static void *answer(void *argument)
{
    struct request *request = argument;
    json_t *reply = request->make(request->fleet);
    request->text = json_dumps(reply, JSON_COMPACT | JSON_ENCODE_ANY);
    json_decref(reply);
    atomic_store_explicit(&request->is_answered, true, memory_order_relaxed);
    return NULL;
}

static void replace_after_reply(struct fleet *fleet, void (*replace)(struct fleet *fleet),
                                reply_maker *make, const char *expected)
{
    replace(fleet);
    struct request request = {.fleet = fleet, .make = make};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, answer, &request), 0);
    while (!atomic_load_explicit(&request.is_answered, memory_order_relaxed))
        sched_yield();
    replace(fleet);
    pthread_join(thread, NULL);
    assert_contains(request.text, expected);
    free(request.text);
}

/* It has no threads, whose locks would order the two by chance. */
static struct fleet *open_fleet(struct scratch_db *scratch, struct transaction *write)
{
    static const struct fleet_settings settings = {.origin_weight = 1};
    assert_true(db_finish(write, &(struct error){0}));
    scratch->write = NULL;
    struct fleet *fleet = memory_allocate(sizeof *fleet);
    *fleet = (struct fleet){.settings = &settings,
                            .db = scratch->db,
                            .manifest_lock = PTHREAD_MUTEX_INITIALIZER,
                            .view_lock = PTHREAD_MUTEX_INITIALIZER,
                            .lock = PTHREAD_MUTEX_INITIALIZER};
    costs_open(fleet);
    return fleet;
}

static void close_fleet(struct fleet *fleet)
{
    costs_close(fleet);
    view_close(fleet);
    free(fleet);
}

/* ---- The costs ---- */

static void report(struct fleet *fleet, const char *surrogate, const char *peer)
{
    json_t *status = json_pack("{s{sf}}", "rtt_ms", peer, 8.0);
    costs_note_status(fleet, surrogate, status);
    json_decref(status);
}

/* The review drops the members, who have no presence here. So they join again after it. */
static void publish_costs(struct fleet *fleet)
{
    int64_t earlier = fleet->ledger->popularity_number;
    json_t *rows =
        json_pack("[{ss ss si si}]", "site", "shop", "path", "/a", "size", 1000, "requests", 1000);
    report(fleet, "paris", "london");
    costs_note_demand(fleet, "paris", rows);
    json_decref(rows);
    fleet->ledger->published_at -= 60 * SECOND;
    costs_review(fleet, &(struct error){0});
    assert_int_equal(fleet->ledger->popularity_number, earlier + 1);
    report(fleet, "london", "paris");
    report(fleet, "paris", "london");
}

static json_t *make_costs(struct fleet *fleet)
{
    struct shared_text *popularity;
    json_t *costs = costs_for(fleet, "paris", "", &popularity);
    json_object_set_new(costs, "end", json_string(popularity->bytes.data));
    shared_text_release(popularity);
    return costs;
}

DB_TEST(the_costs_are_replaced_after_a_reply)
{
    struct fleet *fleet = open_fleet(scratch, write);
    replace_after_reply(fleet, publish_costs, make_costs, "\"rtt_ms\":[null,8.0]");
    close_fleet(fleet);
}

DB_TEST(a_reply_shares_no_value_with_the_ledger)
{
    struct fleet *fleet = open_fleet(scratch, write);
    publish_costs(fleet);
    json_t *costs = make_costs(fleet);
    const json_t *paris = json_array_get(json_object_get(costs, "members"), 0);
    assert_int_equal(json_object_get(costs, "popularity_version")->refcount, 1);
    assert_int_equal(json_array_get(json_object_get(paris, "rtt_ms"), 1)->refcount, 1);
    json_decref(costs);
    close_fleet(fleet);
}

/* ---- The state ---- */

static void renew_manifests(struct fleet *fleet)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    manifest_renew(transaction);
    assert_true(fleet_publish(fleet, transaction, &(struct error){0}));
}

static void publish_state(struct fleet *fleet)
{
    renew_manifests(fleet);
    assert_true(fleet_renew_view(fleet, fleet->changes, &(struct error){0}));
}

static json_t *make_state(struct fleet *fleet)
{
    struct shared_text *rest;
    char *start = state_reply_make(fleet, NULL, json_array(), &rest);
    json_t *reply = json_sprintf("%s%s", start, rest ? rest->bytes.data : "");
    shared_text_release(rest);
    free(start);
    return reply;
}

DB_TEST(the_state_is_replaced_after_a_reply)
{
    struct fleet *fleet = open_fleet(scratch, write);
    replace_after_reply(fleet, publish_state, make_state, "manifest_version");
    close_fleet(fleet);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        db_unit_test(the_costs_are_replaced_after_a_reply),
        db_unit_test(a_reply_shares_no_value_with_the_ledger),
        db_unit_test(the_state_is_replaced_after_a_reply),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
