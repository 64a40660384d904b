#include "surrogated/peers/costs.h"
#include "tests/unit/unit.h"

static json_t *make_document(void)
{
    return json_loads(
        "{\"origin_weight\": 2, \"toll\": {\"per_byte_ms\": 0.001, \"least_ms\": 40},"
        " \"bandwidth_bps\": 1e6, \"members\": ["
        "{\"name\": \"self\", \"requests\": 900, \"origin_rtt_ms\": 80},"
        "{\"name\": \"a\", \"requests\": 2900, \"origin_rtt_ms\": 70, \"rtt_ms\": [9, null, 5]},"
        "{\"name\": \"b\", \"requests\": 400, \"rtt_ms\": [19, null, null]}]}",
        0, NULL);
}

TEST(what_the_controller_does_not_say_of_a_peer_is_guessed)
{
    json_t *document = make_document();
    struct costs costs;
    assert_true(costs_read(document, &costs));
    struct neighbourhood found;
    costs_survey(&costs, (struct nearby_peer[]){{"b", 20000}, {"a", 10000}, {"new", 30000}}, 3,
                 &found);
    const struct neighbour expected[] = {
        {1, 80000, {0, 20000, 10000, 30000}},
        {0.5F, 80000, {20000, 0, 20000, 30000}},
        {3, 70000, {10000, 5000, 0, 30000}},
        {1, 80000, {30000, 30000, 30000, 0}},
    };
    assert_int_equal(found.count, 4);
    assert_memory_equal(found.members, expected, sizeof expected);
    assert_float_equal(toll_for(found.toll, 1), 40000, 0.1);
    assert_float_equal(toll_for(found.toll, 50000), 50000, 0.1);
    json_decref(document);
}

TEST(a_document_needs_each_of_its_figures)
{
    static const char *const keys[] = {"origin_weight", "toll", "bandwidth_bps", "members"};
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        json_t *document = make_document();
        json_object_set_new(document, keys[i], json_integer(-1));
        assert_false(costs_read(document, &(struct costs){0}));
        json_decref(document);
    }
}

static bool reads_popularity(const char *text)
{
    json_t *document = json_pack("{ss}", "popularity", text);
    struct popularity table = {0};
    bool is_valid = costs_read_popularity(document, &table);
    assert_int_equal(table.count, is_valid ? strlen(text) / 8 : 0);
    popularity_free(&table);
    json_decref(document);
    return is_valid;
}

TEST(the_popularity_is_a_table_in_base64)
{
    assert_true(reads_popularity(""));
    assert_true(reads_popularity("AAAAAQAAAAAAAgAA"));
    assert_false(reads_popularity("AAAAAgAAAAAAAQAA"));
    assert_false(reads_popularity("AAAAAQ"));
    assert_false(reads_popularity("AAAA?QAA"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_the_controller_does_not_say_of_a_peer_is_guessed),
        cmocka_unit_test(a_document_needs_each_of_its_figures),
        cmocka_unit_test(the_popularity_is_a_table_in_base64),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
