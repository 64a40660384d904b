#include "controller/state/state_log.h"
#include "tests/unit/common/support.h"

/* Takes over the definition. */
static bool put_site(struct state_log *log, const char *name, json_t *definition)
{
    struct state_reading reading = {.sections[STATE_SITES] = json_pack("{so?}", name, definition)};
    bool is_step = state_log_take(log, &reading);
    state_reading_free(&reading);
    return is_step;
}

static void assert_changes(const struct state_log *log, const char *since, const char *sites)
{
    struct buffer text = {0};
    assert_true(state_log_find(log, since) > 0);
    state_log_write_changes(log, state_log_find(log, since), &text);
    assert_contains(text.data, sites);
    buffer_free(&text);
}

TEST(the_version_follows_from_the_content_alone)
{
    struct state_log *logs[] = {state_log_create(), state_log_create()};
    put_site(logs[0], "a", json_integer(1));
    put_site(logs[0], "b", json_integer(2));
    put_site(logs[1], "b", json_integer(1));
    put_site(logs[1], "a", json_integer(2));
    assert_string_not_equal(state_log_version(logs[0]).text, state_log_version(logs[1]).text);
    put_site(logs[1], "c", json_integer(3));
    put_site(logs[1], "b", json_integer(2));
    put_site(logs[1], "a", json_integer(1));
    put_site(logs[1], "c", NULL);
    assert_string_equal(state_log_version(logs[0]).text, state_log_version(logs[1]).text);
    assert_false(put_site(logs[1], "a", json_integer(1)));
    assert_false(put_site(logs[1], "d", NULL));
    state_log_free(logs[0]);
    state_log_free(logs[1]);
}

TEST(a_removal_is_told_for_as_long_as_a_version_before_it_is_remembered)
{
    struct state_log *log = state_log_create();
    put_site(log, "gone", json_true());
    struct state_version first = state_log_version(log);
    int64_t step = 0;
    struct state_reading reading = state_log_follow(log, &step);
    state_reading_free(&reading);
    put_site(log, "gone", NULL);
    for (int i = 3; i <= STATE_LOG_STEPS; i++)
        put_site(log, "busy", json_integer(i));
    assert_changes(log, first.text, "\"sites\":{\"busy\":4096,\"gone\":null}");

    put_site(log, "busy", json_false());
    put_site(log, "busy", json_true());
    assert_int_equal(state_log_find(log, first.text), 0);
    reading = state_log_follow(log, &step);
    assert_true(reading.is_whole[STATE_SITES]);
    assert_int_equal(json_object_size(reading.sections[STATE_SITES]), 1);
    state_reading_free(&reading);
    state_log_free(log);
}

/* Surrogates of other releases compute it too, so it must never change. */
TEST(an_entry_has_the_hash_of_its_documented_form)
{
    json_t *value = json_loads("{\"a\": [-1, 2.5, true, false, null]}", 0, NULL);
    assert_string_equal(state_digest_version(state_digest_of(STATE_SITES, "shop", value)).text,
                        "10978fa30948fb1ad8397d49a4720462");
    json_decref(value);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_version_follows_from_the_content_alone),
        cmocka_unit_test(a_removal_is_told_for_as_long_as_a_version_before_it_is_remembered),
        cmocka_unit_test(an_entry_has_the_hash_of_its_documented_form),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
