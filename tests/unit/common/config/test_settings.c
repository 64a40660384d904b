#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/config/settings.h"
#include "common/protocol/fleet.h"
#include "tests/unit/common/support.h"

struct values {
    char *name;
    bool quiet;
    int64_t workers;
    int64_t cache_size;
    int64_t interval;
    double share;
    struct server_url origin;
    struct address_list listen;
};

#define ROW(flag, kind, member) \
    .name = (flag), .type = (kind), .offset = offsetof(struct values, member), .help = "Some help"

static const struct setting table[] = {
    {ROW("name", SETTING_TEXT, name), .check = fleet_check_name},
    {ROW("quiet", SETTING_BOOLEAN, quiet)},
    {ROW("workers", SETTING_NUMBER, workers), .fallback = "2", .least = 1, .most = 8},
    {ROW("cache-size", SETTING_SIZE, cache_size), .argument = "SIZE", .fallback = "1G",
     .least = KIB},
    {ROW("interval", SETTING_TIME_OR_OFF, interval), .fallback = "5m", .least = SECOND},
    {ROW("share", SETTING_RATIO, share), .fallback = "0.5"},
    {ROW("origin", SETTING_SERVER, origin)},
    {ROW("listen", SETTING_ADDRESSES, listen), .fallback = "127.0.0.1:1"},
};

static bool validate(void *settings, struct error *error)
{
    const struct values *values = settings;
    return values->workers != 7 || FAIL(error, "seven workers are refused");
}

static const struct settings_program program = {
    .name = "trial",
    .variable_prefix = "SETTINGS_TRIAL_",
    .summary = "A program for tests.",
    .table = table,
    .count = COUNT_OF(table),
    .validate = validate,
};

struct outcome {
    int status;
    struct values values; /* without the name, which is freed */
    char name[64];
    char printed[2048]; /* standard output and standard error */
};

static void read_quietly(int argc, char **argv, struct outcome *outcome)
{
    struct scratch capture = scratch_file(SPAN(""));
    FILE *file = fopen(capture.path, "r+");
    unlink(capture.path);
    fflush(stdout);
    int saved_output = dup(STDOUT_FILENO);
    int saved_errors = dup(STDERR_FILENO);
    dup2(fileno(file), STDOUT_FILENO);
    dup2(fileno(file), STDERR_FILENO);
    outcome->status = settings_read(&program, argc, argv, &outcome->values);
    fflush(stdout);
    dup2(saved_output, STDOUT_FILENO);
    dup2(saved_errors, STDERR_FILENO);
    close(saved_output);
    close(saved_errors);
    assert_true(pread(fileno(file), outcome->printed, sizeof outcome->printed - 1, 0) >= 0);
    fclose(file);
}

/* Spaces separate the flags. `file`, unless NULL, is the text of a settings file. */
static struct outcome run(const char *flags, const char *file)
{
    struct scratch config = scratch_file(span_of(file ? file : ""));
    char *words = memory_copy_text(flags);
    char *argv[32] = {"trial", "--config", config.path};
    int argc = file ? 3 : 1;
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    argv[argc] = NULL;
    struct outcome outcome = {0};
    read_quietly(argc, argv, &outcome);
    if (outcome.values.name)
        snprintf(outcome.name, sizeof outcome.name, "%s", outcome.values.name);
    settings_free(&program, &outcome.values);
    unlink(config.path);
    free(words);
    return outcome;
}

TEST(defaults_apply_when_nothing_is_set)
{
    struct outcome outcome = run("", NULL);
    assert_int_equal(outcome.status, SETTINGS_RUN);
    assert_string_equal(outcome.printed, "");
    assert_false(outcome.values.quiet);
    assert_int_equal(outcome.values.cache_size, GIB);
    assert_int_equal(outcome.values.interval, 5 * MINUTE);
    assert_int_equal(outcome.values.listen.count, 1);
    assert_string_equal(outcome.values.origin.text, "");
}

TEST(flags_set_every_type)
{
    struct outcome outcome =
        run("--name a --quiet --workers=8 --cache-size 2M --interval off --share "
            "0.25 --origin http://o.example/ --listen :1,:2 --listen :3",
            NULL);
    assert_int_equal(outcome.status, SETTINGS_RUN);
    assert_string_equal(outcome.name, "a");
    assert_true(outcome.values.quiet);
    assert_int_equal(outcome.values.workers, 8);
    assert_int_equal(outcome.values.cache_size, 2 * MIB);
    assert_int_equal(outcome.values.interval, 0);
    assert_near(outcome.values.share, 0.25, 0);
    assert_string_equal(outcome.values.origin.text, "http://o.example");
    assert_int_equal(outcome.values.listen.count, 3);
}

TEST(the_flag_wins_then_the_variable_then_the_file)
{
    setenv("SETTINGS_TRIAL_WORKERS", "4", 1);
    setenv("SETTINGS_TRIAL_CACHE_SIZE", "4M", 1);
    struct outcome outcome =
        run("--workers 3 --listen :3", "workers = 5\ncache_size = 5M\n[Trial]\n"
                                       "name = five\nlisten = :5\n");
    unsetenv("SETTINGS_TRIAL_WORKERS");
    unsetenv("SETTINGS_TRIAL_CACHE_SIZE");
    assert_int_equal(outcome.status, SETTINGS_RUN);
    assert_int_equal(outcome.values.workers, 3);
    assert_int_equal(outcome.values.cache_size, 4 * MIB);
    assert_string_equal(outcome.name, "five");
    assert_int_equal(outcome.values.listen.count, 1);
    assert_string_equal(address_format(&outcome.values.listen.items[0]).text, "0.0.0.0:3");
}

TEST(a_bad_flag_is_named)
{
    static const char *const cases[][2] = {
        {"--wrokers 2", "unknown option --wrokers; the nearest is --workers"},
        {"stray", "unexpected argument \"stray\""},
        {"--workers", "--workers: needs a value"},
        {"--name --quiet", "--name: needs a value"},
        {"--name=", "--name: needs a value"},
        {"--name a/b", "--name: \"a/b\" is not a name"},
        {"--quiet=maybe", "--quiet: \"maybe\" is neither true nor false"},
        {"--workers 0", "--workers: must be at least 1"},
        {"--workers 9", "--workers: must be at most 8"},
        {"--workers 2.5", "--workers: \"2.5\" is not a whole number"},
        {"--cache-size 1", "--cache-size: must be at least 1.0 KiB"},
        {"--interval 5ms", "--interval: must be at least 1s"},
        {"--share nan", "--share: \"nan\" is not a number from 0 to 1"},
        {"--listen :1,nowhere", "--listen: \"nowhere\" is not an address"},
        {"--workers 7", "seven workers are refused"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct outcome outcome = run(cases[i][0], NULL);
        assert_int_equal(outcome.status, EXIT_USAGE);
        assert_contains(outcome.printed, cases[i][1]);
    }
}

TEST(a_bad_variable_is_named)
{
    setenv("SETTINGS_TRIAL_CACHE_SIZE", "lots", 1);
    struct outcome outcome = run("", NULL);
    unsetenv("SETTINGS_TRIAL_CACHE_SIZE");
    assert_int_equal(outcome.status, EXIT_USAGE);
    assert_contains(outcome.printed, "SETTINGS_TRIAL_CACHE_SIZE: \"lots\" is not a size");
}

TEST(a_bad_line_is_named_even_if_a_flag_overrides_it)
{
    static const char *const cases[][2] = {
        {"\nworkers = many\n", ":2: workers: \"many\" is not a whole number"},
        {"share = 1\nshare = 0\n", ":2: share: is set twice"},
        {"cachesize = 1G\n", ":1: cachesize: unknown key; the nearest is \"cache_size\""},
        {"[other]\n", ":1: [other]: unknown section"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct outcome outcome = run("--workers 1", cases[i][0]);
        assert_int_equal(outcome.status, EXIT_FAILURE);
        assert_contains(outcome.printed, cases[i][1]);
    }
}

TEST(help_version_and_check_print_and_exit)
{
    static const char *const cases[][2] = {
        {"--help", "--cache-size SIZE             Some help [1G]\n"},
        {"--version", "trial " PACKAGE_VERSION "\n"},
        {"--check", "the settings are valid"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct outcome outcome = run(cases[i][0], NULL);
        assert_int_equal(outcome.status, EXIT_SUCCESS);
        assert_contains(outcome.printed, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_apply_when_nothing_is_set),
        cmocka_unit_test(flags_set_every_type),
        cmocka_unit_test(the_flag_wins_then_the_variable_then_the_file),
        cmocka_unit_test(a_bad_flag_is_named),
        cmocka_unit_test(a_bad_variable_is_named),
        cmocka_unit_test(a_bad_line_is_named_even_if_a_flag_overrides_it),
        cmocka_unit_test(help_version_and_check_print_and_exit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
