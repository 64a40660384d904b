#include "common/base/memory.h"
#include "surrogated/http/priority.h"
#include "tests/unit/unit.h"

static struct priority_signal signal_of(const char *text)
{
    struct priority_signal signal = {0};
    if (text)
        priority_read(&signal, span_of(text));
    return signal;
}

TEST(the_two_fields_give_one_priority)
{
    static const struct {
        const char *of_client;
        const char *of_reply;
        struct priority expected;
    } cases[] = {
        {NULL, NULL, {3, true}},
        {"", NULL, {3, false}},
        {"u=0", NULL, {0, false}},
        {"i, u=7;x, other=(1 2)", NULL, {7, true}},
        {"u=1, u=2, i, i=?0", NULL, {2, false}},
        {"u=8", NULL, {3, false}},
        {"u=256", NULL, {3, false}},
        {"u=1.0, i=1", NULL, {3, false}},
        {"u=\"1\"", NULL, {3, false}},
        {"u=1,", NULL, {3, true}},
        {"U=1", NULL, {3, true}},
        {"u=5, i", "u=1", {1, true}},
        {"u=5, i", "i=?0", {5, false}},
        {"u=5", "u=9, i", {5, true}},
        {NULL, "u=7", {7, true}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct priority priority =
            priority_merge(signal_of(cases[i].of_client), signal_of(cases[i].of_reply));
        assert_int_equal(priority.urgency, cases[i].expected.urgency);
        assert_int_equal(priority.is_incremental, cases[i].expected.is_incremental);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_two_fields_give_one_priority)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
