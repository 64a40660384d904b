#include "common/protocol/patch.h"
#include "tests/unit/common/support.h"

static void append_words(struct buffer *text, uint64_t *seed, int64_t count)
{
    static const char *const letters[] = {"a", "b", "c", "0", "\"", "\xc3\xa9", "\xe2\x82\xac"};
    while (count--)
        buffer_append_text(text, letters[draw(seed, 0, COUNT_OF(letters) - 1)]);
}

/* Returns the patch's size. Only valid UTF-8 can be written. */
static size_t carry(struct span earlier, struct span later)
{
    struct text_outline outline = patch_outline(earlier);
    json_t *made = patch_make(&outline, later);
    char *sent = json_dumps(made, JSON_COMPACT);
    assert_non_null(sent);
    json_t *received = json_loads(sent, 0, NULL);
    struct buffer result = {0};
    assert_true(patch_apply(received, earlier, later.length, &result));
    assert_true(span_equal(buffer_span(&result), later));
    size_t size = strlen(sent);
    buffer_free(&result);
    json_decref(received);
    free(sent);
    json_decref(made);
    patch_outline_free(&outline);
    return size;
}

TEST(an_insertion_or_a_removal_anywhere_costs_only_its_neighbourhood)
{
    for (uint64_t seed = 1, round = 0; round < 30; round++) {
        struct buffer earlier = {0};
        struct buffer later = {0};
        append_words(&earlier, &seed, draw(&seed, 0, 50000));
        buffer_append_span(&later, buffer_span(&earlier));
        append_words(&later, &seed, draw(&seed, 1, 100));
        size_t cut = earlier.length;
        append_words(&earlier, &seed, 50000);
        buffer_append_span(&later, span_skip(buffer_span(&earlier), cut));
        assert_in_range(carry(buffer_span(&earlier), buffer_span(&later)), 1, 8000);
        assert_in_range(carry(buffer_span(&later), buffer_span(&earlier)), 1, 8000);
        carry(SPAN(""), buffer_span(&later));
        carry(buffer_span(&later), SPAN(""));
        buffer_free(&earlier);
        buffer_free(&later);
    }
}

TEST(a_patch_stays_within_the_earlier_text_and_the_limit)
{
    static const char *const refused[] = {
        "{}",       "[[0,5]]",
        "[[4,1]]",  "[[-1,2]]",
        "[[1,-1]]", "[[9223372036854775807,2]]",
        "[null]",   "[[0,4],[0,4],\"a\"]",
    };
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        json_t *patch = json_loads(refused[i], 0, NULL);
        struct buffer result = {0};
        assert_false(patch_apply(patch, SPAN("abcd"), 8, &result));
        assert_int_equal(result.length, 0);
        json_decref(patch);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_insertion_or_a_removal_anywhere_costs_only_its_neighbourhood),
        cmocka_unit_test(a_patch_stays_within_the_earlier_text_and_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
