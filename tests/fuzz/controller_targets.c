#include "tests/fuzz/fuzz.h"

const struct fuzz_entry fuzz_entries[] = {
    {"calls", fuzz_calls},       {"greeting", fuzz_greeting},
    {"tables", fuzz_tables},     {"locators", fuzz_locators},
    {"postgres", fuzz_postgres}, {"sitemap", fuzz_sitemap},
    {"validity", fuzz_validity}, {0},
};
