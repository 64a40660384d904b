#include "common/base/buffer.h"
#include "surrogated/agent/state_file.h"
#include "tests/unit/common/support.h"

enum {
    LINES = 4
};

struct journal {
    struct buffer text;
    size_t ends[LINES];
    struct state_version versions[LINES];
};

/* Each line after the first raises `terms`. */
static struct journal write_journal(void)
{
    struct journal journal = {0};
    for (int i = 0; i < LINES; i++) {
        json_t *terms = json_integer(i);
        journal.versions[i] = state_digest_version(state_digest_of(STATE_VALUES, "terms", terms));
        json_decref(terms);
        if (i == 0)
            buffer_format(
                &journal.text,
                "{\"format\":1,\"content\":{\"version\":\"%s\",\"sites\":[],\"terms\":0}}",
                journal.versions[0].text);
        else
            buffer_format(
                &journal.text,
                "\n{\"version\":\"%s\",\"since\":\"%s\",\"changes\":{\"values\":{\"terms\":%d}}}",
                journal.versions[i].text, journal.versions[i - 1].text, i);
        journal.ends[i] = journal.text.length;
    }
    return journal;
}

TEST(a_journal_that_ends_anywhere_gives_its_whole_lines)
{
    struct journal journal = write_journal();
    for (size_t length = 0, lines = 0; length <= journal.text.length; length++) {
        bool is_at_end = length == journal.ends[lines];
        lines += is_at_end;
        struct fleet_state parsed;
        fleet_state_init(&parsed);
        assert_int_equal(state_file_parse((struct span){journal.text.data, length}, &parsed),
                         !lines      ? JOURNAL_DAMAGED
                         : is_at_end ? JOURNAL_INTACT
                                     : JOURNAL_TORN);
        assert_string_equal(parsed.version, lines ? journal.versions[lines - 1].text : "");
        fleet_state_free(&parsed);
    }
    buffer_free(&journal.text);
}

/* The lines after it were counted as saved, so the state before it must not be served. */
TEST(a_wrong_line_before_the_last_spoils_the_journal)
{
    struct journal journal = write_journal();
    strstr(journal.text.data, "\"terms\":2")[strlen("\"terms\":")] = '7';
    struct fleet_state parsed;
    fleet_state_init(&parsed);
    assert_int_equal(state_file_parse(buffer_span(&journal.text), &parsed), JOURNAL_DAMAGED);
    fleet_state_free(&parsed);
    buffer_free(&journal.text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_journal_that_ends_anywhere_gives_its_whole_lines),
        cmocka_unit_test(a_wrong_line_before_the_last_spoils_the_journal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
