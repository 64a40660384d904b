#include "common/routing/public_face.h"
#include "common/routing/routing.h"
#include "tests/unit/common/routing/documents.h"

#define SIXTY "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"

static bool read_text(struct routing *routing, const char *text, enum routing_mode mode,
                      struct error *error)
{
    json_t *document = document_of(text);
    bool valid = routing_read(routing, document, mode, error);
    json_decref(document);
    return valid;
}

static void assert_starts(const char *text, const char *start)
{
    if (!span_starts_with(span_of(text), span_of(start)))
        fail_msg("\"%s\" does not start with \"%s\"", text, start);
}

TEST(a_document_is_read_into_its_plain_form)
{
    struct routing routing;
    struct error error;
    assert_true(read_text(&routing,
                          "{'names': ['CDN.Example.net.'], 'nameservers': ['NS1.example.net'], "
                          "'hostmaster': 'A.b@Example.net', 'ttl': '1m', 'networks': ["
                          "{'cidrs': ['10.0.0.0/8', '::1'], 'surrogates': ['paris', 'london']}]}",
                          ROUTING_STRICT, &error));
    assert_string_equal(routing.names.items[0], "cdn.example.net");
    assert_string_equal(routing.nameservers.items[0], "ns1.example.net");
    assert_string_equal(routing.hostmaster, "A.b@example.net");
    assert_int_equal(routing.ttl, 60);
    assert_int_equal(routing.cidrs.count, 2);
    assert_string_equal(routing.rules[0].items[1], "london");
    routing_free(&routing);
    assert_true(read_text(&routing, "{}", ROUTING_STRICT, &error));
    assert_int_equal(routing.ttl, 5);
    routing_free(&routing);
}

TEST(an_error_starts_with_the_field_at_fault)
{
    static const char *const cases[][2] = {
        {"[]", "the routing document must be an object"},
        {"{'name': []}", "name: not a key here; the nearest is \"names\""},
        {"{'serial': 1}", "serial: not a key"},
        {"{'names': 'a.test'}", "names: must be a list of 0 to 64"},
        {"{'names': ['a.test', 1]}", "names[1]: must be a string"},
        {"{'names': ['a\\u0000b']}", "names[0]: must be a string"},
        {"{'names': ['a.test', 'A.test.']}", "names[1]: \"a.test\" is there twice"},
        {"{'names': ['a..test']}", "names[0]: \"a..test\" is not a domain"},
        {"{'names': ['.']}", "names[0]: \".\" is not a domain"},
        {"{'names': ['*.test']}", "names[0]: \"*.test\" is not a domain"},
        {"{'names': ['abcd" SIXTY "']}", "names[0]: \"abcd"},
        {"{'names': ['" SIXTY "." SIXTY "." SIXTY ".example']}", "names[0]: must leave room"},
        {"{'nameservers': ['192.0.2.1']}", "nameservers[0]: must be a name"},
        {"{'hostmaster': 'admin.example.net'}", "hostmaster: "},
        {"{'hostmaster': 'admin@'}", "hostmaster: "},
        {"{'ttl': 5}", "ttl: must be a string"},
        {"{'ttl': '0'}", "ttl: must be whole seconds, from 1s to 1h"},
        {"{'ttl': '1500ms'}", "ttl: must be whole"},
        {"{'ttl': '61m'}", "ttl: must be whole"},
        {"{'networks': {}}", "networks: must be a list"},
        {"{'networks': [1]}", "networks[0]: must be an object"},
        {"{'networks': [{'cidr': []}]}",
         "networks[0].cidr: not a key here; the nearest is \"cidrs"},
        {"{'networks': [{'cidrs': ['::1']}]}", "networks[0].surrogates: must be a list of 1 to"},
        {"{'networks': [{'cidrs': ['::/129']}]}", "networks[0].cidrs[0]: \"::/129\" is not"},
        {"{'networks': [{'cidrs': ['10.3.0.0/15']}]}",
         "networks[0].cidrs[0]: \"10.3.0.0/15\" has bits set beyond its prefix; the network is "
         "10.2.0.0/15"},
        {"{'networks': [{'cidrs': ['::1'], 'surrogates': ['a b']}]}",
         "networks[0].surrogates[0]: "},
        {"{'networks': [{'cidrs': ['::1'], 'surrogates': ['a']},"
         "              {'cidrs': ['::1/128'], 'surrogates': ['b']}]}",
         "networks[1].cidrs: ::1/128 is already in networks[0]"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct routing routing;
        struct error error;
        assert_false(read_text(&routing, cases[i][0], ROUTING_STRICT, &error));
        assert_starts(error.message, cases[i][1]);
    }
}

TEST(leniency_covers_unknown_keys_and_no_more)
{
    struct routing routing;
    struct error error;
    assert_true(read_text(
        &routing, "{'new': 1, 'networks': [{'cidrs': ['::1'], 'surrogates': ['a'], 'b': 1}]}",
        ROUTING_LENIENT, &error));
    assert_int_equal(routing.rule_count, 1);
    routing_free(&routing);
    assert_false(read_text(&routing, "{'ttl': 'soon'}", ROUTING_LENIENT, &error));
}

TEST(the_limit_on_cidrs_is_for_all_rules_together)
{
    json_t *cidrs = json_array();
    json_t *cidr = json_string("::1");
    for (int i = 0; i <= ROUTING_MAX_CIDRS / 2; i++)
        json_array_append(cidrs, cidr);
    json_t *rule = json_pack("{so s[s]}", "cidrs", cidrs, "surrogates", "a");
    json_t *document = json_pack("{s[Oo]}", "networks", rule, rule);
    struct routing routing;
    struct error error;
    assert_false(routing_read(&routing, document, ROUTING_STRICT, &error));
    assert_starts(error.message, "networks[1].cidrs[124999]: all rules together take 250000");
    json_decref(document);
    json_decref(cidr);
}

TEST(a_faulty_public_face_is_left_empty)
{
    static const char *const cases[][2] = {
        {"1", "must be an object"},
        {"{'addresses': '::1'}", "addresses: "},
        {"{'addresses': ['::1', '::2', '::3', '::4', '::5', '::6', '::7', '::8', '::9']}",
         "addresses: "},
        {"{'addresses': ['::1', '0.0.0.0']}", "addresses[1]: "},
        {"{'addresses': [4]}", "addresses[0]: "},
        {"{'port': 80, 'tls_port': 65536}", "tls_port: "},
        {"{'port': 80, 'latitude': 1}", "latitude, longitude: "},
        {"{'latitude': 91, 'longitude': 0}", "latitude, longitude: "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *object = document_of(cases[i][0]);
        struct public_face face;
        struct error error;
        assert_false(public_face_read(&face, object, &error));
        assert_starts(error.message, cases[i][1]);
        assert_true(face.address_count == 0 && face.port == 0);
        json_decref(object);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_document_is_read_into_its_plain_form),
        cmocka_unit_test(an_error_starts_with_the_field_at_fault),
        cmocka_unit_test(leniency_covers_unknown_keys_and_no_more),
        cmocka_unit_test(the_limit_on_cidrs_is_for_all_rules_together),
        cmocka_unit_test(a_faulty_public_face_is_left_empty),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
