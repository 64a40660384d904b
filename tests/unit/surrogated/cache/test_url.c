#include <xxhash.h>

#include "common/base/memory.h"
#include "surrogated/cache/url.h"
#include "tests/unit/unit.h"

static uint64_t hash_of(const char *target)
{
    return url_hash(SPAN("shop"), span_of(target));
}

TEST(the_spellings_of_a_url_have_one_hash_and_no_other_has_it)
{
    static const char *const urls[][7] = {
        {"/", "//", "/.", "/a/..", "/?", "/../"},
        {"/a", "/%61", "/./a", "/b/%2e%2E/a", "/a;jsessionid=1", "/a?&"},
        {"/A"},
        {"/%2561"},
        {"/a/"},
        {"/a/b", "/a//b", "/a%2Fb", "/a\\b"},
        {"/p_1~rc1+b1", "/p_1%7erc1%2bb1", "/p_1%7Erc1%20b1"},
        {"/café", "/caf%c3%a9", "/caf%C3%A9"},
        {"/a?x", "/a?x=", "/a?&%78&"},
        {"/a?x=1"},
        {"/a?x=1&y=2", "/a?y=2&x=1", "/a?y=%32&&x=1"},
        {"/a?x=2&y=1"},
        {"/b?x=1&y=2"},
        {"/%", "/%25"},
    };
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        for (size_t j = 0; j < COUNT_OF(urls); j++)
            for (const char *const *spelling = urls[j]; *spelling; spelling++)
                assert_int_equal(hash_of(urls[i][0]) == hash_of(*spelling), i == j);
}

TEST(an_ordinary_key_has_its_urls_hash_and_so_needs_no_alias)
{
    static const char *const keys[] = {"shop  /", "shop  /a/b.css?v=1", "shop  /.well-known/a"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_true(url_identify(span_of(keys[i])).hash == XXH3_64bits(keys[i], strlen(keys[i])));
}

TEST(a_host_is_the_same_on_every_port)
{
    struct url_id plain = url_identify(SPAN("shop a.test /a"));
    assert_true(plain.hash == hash_of("/a"));
    assert_int_equal(plain.host, url_identify(SPAN("shop a.test:8443 /a")).host);
    assert_int_not_equal(plain.host, url_identify(SPAN("shop b.test /a")).host);
    uint32_t host = url_identify(SPAN("shop [::1] /a")).host;
    assert_int_equal(host, url_identify(SPAN("shop [::1]:81 /a")).host);
    assert_int_not_equal(host, url_identify(SPAN("shop [::2] /a")).host);
}

TEST(a_prefix_keeps_its_last_segment)
{
    static const char *const cases[][2] = {
        {"", ""},
        {"/.", "/."},
        {"/a/..", "/a/.."},
        {"/a/../b", "/b"},
        {"/%61;x", "/a;x"},
        {"/a;x//b%20", "/a/b+"},
        {"/./a?%78", "/a?x"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer text = {0};
        url_read_prefix(span_of(cases[i][0]), URL_RESOLVED, &text);
        assert_string_equal(buffer_span(&text).data, cases[i][1]);
        buffer_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_spellings_of_a_url_have_one_hash_and_no_other_has_it),
        cmocka_unit_test(an_ordinary_key_has_its_urls_hash_and_so_needs_no_alias),
        cmocka_unit_test(a_host_is_the_same_on_every_port),
        cmocka_unit_test(a_prefix_keeps_its_last_segment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
