#include <stdio.h>
#include <sys/param.h>

#include "surrogated/cache/bans.h"
#include "tests/unit/surrogated/messages.h"

static const char *const sites[] = {"shop", "shop2"};
static const char *const targets[] = {"/", "/a", "/a/", "/a/b", "/a?b", "/ab", "/b"};
static const char *const tags[] = {"a", "ab", "b"};

struct past_purge {
    const char *site;
    int form;
    const char *text;
    enum purge_force force;
};

static size_t roll(uint64_t *dice, size_t sides)
{
    *dice = *dice * 6364136223846793005U + 1442695040888963407U;
    return (*dice >> 33) % sides;
}

static void add(struct bans *bans, struct past_purge purge, int64_t mark)
{
    struct purge_order order = {
        .mark = mark, .time = mark, .force = purge.force, .site = purge.site};
    struct words *lists[] = {&order.paths, &order.prefixes, &order.tags};
    words_add(lists[purge.form], purge.text);
    bans_add(bans, &order);
    words_free(lists[purge.form]);
}

static struct ban_verdict judge(struct bans *bans, const char *text, const char *fields,
                                int64_t since)
{
    struct key key = {0};
    buffer_append_text(&key.text, text);
    struct response *head = fields ? reply_with(200, fields) : NULL;
    struct ban_verdict verdict = bans_judge(bans, &key, head, since);
    free(head);
    key_free(&key);
    return verdict;
}

static bool covers(struct past_purge purge, const char *site, const char *target, const char *tag)
{
    const bool matches[] = {strcmp(target, purge.text) == 0,
                            strncmp(target, purge.text, strlen(purge.text)) == 0,
                            !tag || strcmp(tag, purge.text) == 0};
    return strcmp(site, purge.site) == 0 && matches[purge.form];
}

TEST(the_table_agrees_with_a_walk_of_the_whole_log)
{
    enum {
        PURGES = 300
    };
    struct past_purge past[PURGES + 1];
    struct bans *bans = bans_create();
    uint64_t dice = 1;
    int covered = 0;
    for (int64_t mark = 1; mark <= PURGES; mark++) {
        int form = (int)roll(&dice, 3);
        past[mark] = (struct past_purge){sites[roll(&dice, 2)], form,
                                         form == 2 ? tags[roll(&dice, 3)] : targets[roll(&dice, 7)],
                                         (enum purge_force)roll(&dice, PURGE_FORCE_COUNT)};
        add(bans, past[mark], mark);
        for (int i = 0; i < 20; i++) {
            const char *site = sites[roll(&dice, 2)];
            const char *target = targets[roll(&dice, 7)];
            const char *tag = roll(&dice, 4) ? tags[roll(&dice, 3)] : NULL;
            int64_t since = mark - (int64_t)roll(&dice, (size_t)MIN(mark, 12) + 1);
            int force = -1;
            for (int64_t later = since + 1; later <= mark; later++)
                if (covers(past[later], site, target, tag))
                    force = MAX(force, (int)past[later].force);
            char key[64];
            char fields[64];
            snprintf(key, sizeof key, "%s %s %s", site, i % 2 ? "a.test" : "", target);
            snprintf(fields, sizeof fields, "Cache-Tag: x,%s\r\n", tag ? tag : "");
            struct ban_verdict verdict = judge(bans, key, tag ? fields : NULL, since);
            assert_int_equal(verdict.is_covered ? (int)verdict.force : -1, force);
            assert_int_equal(verdict.mark, mark);
            covered += verdict.is_covered;
        }
    }
    assert_in_range(covered, PURGES * 4, PURGES * 16);
    bans_free(bans);
}

TEST(a_tag_is_found_in_any_spelling_and_field)
{
    struct bans *bans = bans_create();
    add(bans, (struct past_purge){"shop", 2, "Two", PURGE_HARD}, 1);
    const char *const tagged[] = {"Surrogate-Key: one two\r\n", "cache-tag: TWO,three\r\n",
                                  "Surrogate-Key: one\r\nSurrogate-Key: x,\ttwo\r\n"};
    for (size_t i = 0; i < COUNT_OF(tagged); i++)
        assert_true(judge(bans, "shop  /", tagged[i], 0).is_covered);
    assert_false(judge(bans, "shop  /", "Surrogate-Key: twofold ,\r\nTag: two\r\n", 0).is_covered);
    bans_free(bans);
}

TEST(bans_that_are_dropped_are_never_taken_for_none)
{
    struct bans *bans = bans_create();
    char path[10000];
    for (int mark = 1; mark <= 2000; mark++) {
        snprintf(path, sizeof path, "/%09000d", mark);
        add(bans, (struct past_purge){"shop", 1, path, PURGE_HARD}, mark);
    }
    bans_retire(bans, 0);
    assert_true(bans_reach_back_to(bans, 0));
    bans_retire(bans, 100);
    assert_false(bans_reach_back_to(bans, 99));
    assert_true(bans_reach_back_to(bans, 100));
    snprintf(path, sizeof path, "shop  /%09000d", 101);
    assert_true(judge(bans, path, "", 100).is_covered);
    bans_free(bans);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_table_agrees_with_a_walk_of_the_whole_log),
        cmocka_unit_test(a_tag_is_found_in_any_spelling_and_field),
        cmocka_unit_test(bans_that_are_dropped_are_never_taken_for_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
