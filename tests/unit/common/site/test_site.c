#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/plan/push_request.h"
#include "tests/unit/common/support.h"

#define VALID "'hosts': ['a.example'], 'origins': ['http://origin.example']"

/* Apostrophes stand for quotes. */
static json_t *json_of(const char *text)
{
    char *copy = memory_copy_text(text);
    for (char *c = strchr(copy, '\''); c; c = strchr(c, '\''))
        *c = '"';
    json_t *value = json_loads(copy, JSON_ALLOW_NUL, NULL);
    free(copy);
    assert_non_null(value);
    return value;
}

static bool read_site(struct site *site, const char *text, struct error *error)
{
    json_t *definition = json_of(text);
    bool valid = site_from_json(site, "shop", definition, error);
    json_decref(definition);
    return valid;
}

static void assert_json(json_t *actual, const char *text)
{
    json_t *expected = json_of(text);
    assert_true(json_equal(actual, expected));
    json_decref(expected);
    json_decref(actual);
}

TEST(defaults_are_spelled_out_and_names_normalised)
{
    struct site site;
    struct error error;
    assert_true(read_site(
        &site, "{'hosts': ['A.Example', '*', '[::1]'], 'origins': ['HTTP://o.example:80/']}",
        &error));
    assert_json(site_to_json(&site),
                "{'name': 'shop', 'hosts': ['a.example', '*', '[::1]'], 'preserve_host': false, "
                "'origins': ['http://o.example'], 'default_ttl': '0s', 'probe_path': '/'}");
    site_free(&site);
}

TEST(a_full_definition_comes_back_unchanged)
{
    const char *text = "{'name': 'shop', " VALID
                       ", 'preserve_host': true, 'default_ttl': '90s', 'probe_path': '/up?x'}";
    struct site site;
    struct error error;
    assert_true(read_site(&site, text, &error));
    assert_int_equal(site.rule.default_ttl, 90 * SECOND);
    assert_json(site_to_json(&site), text);
    site_free(&site);
}

TEST(a_fault_names_its_field)
{
    static const char *const cases[][2] = {
        {"[]", "a site must be an object"},
        {"{'hosts': ['a']}", "origins: is missing"},
        {"{'hosts': []}", "hosts: must be a list"},
        {"{'hosts': 'a'}", "hosts: must be a list"},
        {"{'hosts': ['a\\u0000b']}", "hosts: must be a list"},
        {"{'hosts': ['a', 'b:80']}", "hosts: \"b:80\" is not a host name"},
        {"{'origins': ['o.example']}", "origins: \"o.example\" must start with"},
        {"{" VALID ", 'name': 'other'}", "name: must be \"shop\""},
        {"{" VALID ", 'preserve_host': 1}", "preserve_host: must be true or false"},
        {"{" VALID ", 'default_ttl': 60}", "default_ttl: must be a time"},
        {"{" VALID ", 'default_ttl': '4000d'}", "default_ttl: must be 3650d at most"},
        {"{" VALID ", 'probe_path': 'up'}", "probe_path: must start with a slash"},
        {"{'orign': 1}", "orign: not a key of a site; the nearest is \"origins\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct site site;
        struct error error;
        assert_false(read_site(&site, cases[i][0], &error));
        assert_contains(error.message, cases[i][1]);
    }
}

TEST(settings_build_a_definition_and_a_refused_one_leaves_no_trace)
{
    json_t *definition = json_object();
    struct error error;
    assert_true(site_add_setting(definition, "hosts", "a, b c", &error));
    assert_true(site_add_setting(definition, "hosts", "d", &error));
    assert_true(site_add_setting(definition, "preserve_host", "yes", &error));
    assert_false(site_add_setting(definition, "preserve_host", "no", &error));
    assert_string_equal(error.message, "is set twice");
    assert_false(site_add_setting(definition, "hosts", "e:80", &error));
    assert_false(site_add_setting(definition, "default_ttl", "soon", &error));
    assert_json(definition, "{'hosts': ['a', 'b', 'c', 'd'], 'preserve_host': true}");
}

/* JSON could not carry such a path, and the site could then not be sent to a surrogate. */
TEST(a_setting_that_is_not_utf8_is_refused)
{
    json_t *definition = json_object();
    struct error error;
    assert_false(site_add_setting(definition, "probe_path", "/caf\xe9", &error));
    assert_contains(error.message, "UTF-8");
    json_decref(definition);
}

TEST(every_spelling_of_a_path_gets_its_rule)
{
    static const char *const cases[][2] = {
        {"/a/b/c", "/a/b/"},  {"/a/b", "/a/"},    {"/a/b/.", "/a/b/"},
        {"/a/b/..", "/a/"},   {"/../a/x", "/a/"}, {"/%61//b%2fc", "/a/b/"},
        {"/a/b/../../x", ""}, {"/x?/a/", ""},     {"/A/", ""},
        {"/a%", ""},          {"*", ""},
    };
    struct site site;
    struct error error;
    assert_true(
        read_site(&site, "{" VALID ", 'paths': [{'prefix': '/a/'}, {'prefix': '/a/b/'}]}", &error));
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct plan plan = {0};
        push_plan(&plan, &site, span_of(cases[i][0]), false);
        const char *prefix = plan.rule->prefix;
        assert_string_equal(prefix ? prefix : "", cases[i][1]);
    }
    site_free(&site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_are_spelled_out_and_names_normalised),
        cmocka_unit_test(a_full_definition_comes_back_unchanged),
        cmocka_unit_test(a_fault_names_its_field),
        cmocka_unit_test(settings_build_a_definition_and_a_refused_one_leaves_no_trace),
        cmocka_unit_test(a_setting_that_is_not_utf8_is_refused),
        cmocka_unit_test(every_spelling_of_a_path_gets_its_rule),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
