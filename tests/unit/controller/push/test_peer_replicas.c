#include "common/base/json_fields.h"
#include "common/protocol/fleet.h"
#include "controller/db/surrogates.h"
#include "controller/push/peer_replicas.h"
#include "tests/unit/controller/db/scratch_db.h"

/* The manifest of edge-0, to which the highest numbers are nearest if it has measured them. */
static json_t *make_manifest(struct transaction *write, int members, int replicas, bool is_measured)
{
    json_t *held =
        json_pack("{so so}", "replicas", json_sprintf("%0*d", replicas * FLEET_HASH_DIGITS, 0),
                  "replica_sizes", json_sprintf("%0*d", replicas * FLEET_CLASS_DIGITS, 0));
    json_t *hashes = json_object();
    json_t *status = json_object();
    for (int i = 0; i < members; i++) {
        char *name = memory_format("edge-%d", i);
        json_object_set(hashes, name, held);
        db_put_surrogate(write, name, "127.0.0.1:9", 0, status);
        if (is_measured)
            put_rtt(write, "edge-0", name, members - i);
        free(name);
    }
    json_t *manifest = json_object();
    peer_replicas_add(manifest, hashes, write, "edge-0");
    json_decref(status);
    json_decref(hashes);
    json_decref(held);
    return manifest;
}

static size_t listed_of(const json_t *manifest, const char *peer)
{
    size_t count = strlen(field_text(json_object_get(manifest, "replicas"), peer));
    size_t sizes = strlen(field_text(json_object_get(manifest, "replica_sizes"), peer));
    assert_int_equal(count / FLEET_HASH_DIGITS, sizes / FLEET_CLASS_DIGITS);
    return count / FLEET_HASH_DIGITS;
}

static size_t listed_in_all(const json_t *manifest)
{
    size_t count = 0;
    const char *peer;
    json_t *unused;
    json_object_foreach (json_object_get(manifest, "replicas"), peer, unused)
        count += listed_of(manifest, peer);
    return count;
}

DB_TEST(a_small_fleet_has_all_of_the_others_replicas)
{
    json_t *manifest = make_manifest(write, 30, 10000, false);
    assert_int_equal(listed_in_all(manifest), 29 * 10000);
    assert_false(field_is_set(manifest, "provisional"));
    json_decref(manifest);
}

DB_TEST(the_budget_goes_to_the_nearest_peers_that_are_not_followed)
{
    for (int replicas = 1000; replicas <= 100000; replicas *= 10) {
        json_t *manifest = make_manifest(write, 1000, replicas, true);
        assert_int_equal(listed_in_all(manifest), 32768);
        assert_int_equal(listed_of(manifest, "edge-984"), 0);
        assert_int_equal(listed_of(manifest, "edge-983"), 512);
        assert_int_equal(listed_of(manifest, "edge-920"), 512);
        assert_false(field_is_set(manifest, "provisional"));
        json_decref(manifest);
    }
}

DB_TEST(a_choice_without_rtts_is_provisional)
{
    json_t *manifest = make_manifest(write, 100, 1, false);
    assert_int_equal(listed_in_all(manifest), 80);
    assert_true(field_is_true(manifest, "provisional"));
    json_decref(manifest);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        db_unit_test(a_small_fleet_has_all_of_the_others_replicas),
        db_unit_test(the_budget_goes_to_the_nearest_peers_that_are_not_followed),
        db_unit_test(a_choice_without_rtts_is_provisional),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
