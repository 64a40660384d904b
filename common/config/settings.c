#include "common/config/settings.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/base/units.h"
#include "common/config/settings_file.h"

/* Where a value came from. They are read in this order, and the first to give one wins. */
enum source {
    SOURCE_NONE,
    SOURCE_FLAG,
    SOURCE_VARIABLE,
    SOURCE_FILE,
    SOURCE_DEFAULT
};

struct reading {
    const struct settings_program *program;
    void *settings;
    enum source *sources; /* one for each row of the table */
    const char *config;
    bool check;
};

bool settings_parse_boolean(const char *text, bool *truth, struct error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (span_equal_nocase(span_of(text), span_of(words[i]))) {
            *truth = i % 2;
            return true;
        }
    }
    return FAIL(error, "\"%s\" is neither true nor false", text);
}

bool settings_next_item(struct span *rest, struct span *item)
{
    while (rest->length && strchr(", \t", rest->data[0]))
        *rest = span_skip(*rest, 1);
    *item = (struct span){rest->data, 0};
    while (item->length < rest->length && !strchr(", \t", rest->data[item->length]))
        item->length++;
    *rest = span_skip(*rest, item->length);
    return item->length > 0;
}

static struct units_text format_number(int64_t number)
{
    struct units_text result;
    snprintf(result.text, sizeof result.text, "%" PRId64, number);
    return result;
}

static bool check_range(const struct setting *setting, const int64_t *value,
                        struct units_text (*format)(int64_t), struct error *error)
{
    if (*value < setting->least)
        return FAIL(error, "must be at least %s", format(setting->least).text);
    if (setting->most && *value > setting->most)
        return FAIL(error, "must be at most %s", format(setting->most).text);
    return true;
}

static bool parse_ratio(const char *text, int64_t most, double *ratio, struct error *error)
{
    char *end = NULL;
    *ratio = strtod(text, &end);
    return (end != text && *end == '\0' && *ratio >= 0 && *ratio <= (double)most) ||
           FAIL(error, "\"%s\" is not a number from 0 to %d, such as 0.5", text, (int)most);
}

static bool parse_addresses(const char *text, int default_port, struct address_list *list,
                            struct error *error)
{
    for (struct span rest = span_of(text), item; settings_next_item(&rest, &item);) {
        if (list->count == COUNT_OF(list->items))
            return FAIL(error, "takes %zu addresses at most", COUNT_OF(list->items));
        char *one = span_copy(item);
        struct address *address = &list->items[list->count++];
        bool valid = default_port ? address_parse_server(one, default_port, address, error)
                                  : address_parse(one, address, error);
        free(one);
        if (!valid)
            return false;
    }
    return list->count > 0 || FAIL(error, "needs an address");
}

static bool parse_networks(const char *text, struct networks *networks, struct error *error)
{
    for (struct span rest = span_of(text), item; settings_next_item(&rest, &item);)
        if (!networks_add(networks, item, error))
            return false;
    return true;
}

static bool is_repeatable(const struct setting *setting)
{
    return setting->type == SETTING_ADDRESSES || setting->type == SETTING_NETWORKS ||
           setting->type == SETTING_TEXTS || setting->type == SETTING_SERVERS;
}

static bool parse_value(const struct setting *setting, const char *text, void *place,
                        struct error *error)
{
    switch (setting->type) {
    case SETTING_TEXT:
        free(*(char **)place);
        *(char **)place = memory_copy_text(text);
        return true;
    case SETTING_BOOLEAN:
        return settings_parse_boolean(text, place, error);
    case SETTING_NUMBER_OR_OFF:
        *(int64_t *)place = 0;
        if (span_equal_nocase(span_of(text), SPAN("off")))
            return true;
        if (!span_to_number(span_of(text), place))
            return FAIL(error, "\"%s\" is neither a whole number nor off", text);
        return check_range(setting, place, format_number, error);
    case SETTING_NUMBER:
        if (!span_to_number(span_of(text), place))
            return FAIL(error, "\"%s\" is not a whole number", text);
        return check_range(setting, place, format_number, error);
    case SETTING_SIZE_OR_OFF:
    case SETTING_SIZE:
        *(int64_t *)place = 0;
        if (setting->type == SETTING_SIZE_OR_OFF && span_equal_nocase(span_of(text), SPAN("off")))
            return true;
        return units_parse_size(text, place, error) &&
               check_range(setting, place, units_format_size, error);
    case SETTING_TIME_OR_OFF:
    case SETTING_TIME:
        *(int64_t *)place = 0;
        if (setting->type == SETTING_TIME_OR_OFF && span_equal_nocase(span_of(text), SPAN("off")))
            return true;
        return units_parse_time(text, place, error) &&
               check_range(setting, place, units_format_time, error);
    case SETTING_BIAS:
        return origin_bias_parse(text, place, error);
    case SETTING_RATIO:
        return parse_ratio(text, setting->most ? setting->most : 1, place, error);
    case SETTING_SERVER:
        return server_url_parse(text, place, error);
    case SETTING_SERVERS:
        return server_list_add(place, text, error);
    case SETTING_ADDRESS:
        return address_parse(text, place, error);
    case SETTING_ADDRESSES:
        return parse_addresses(text, setting->default_port, place, error);
    case SETTING_NETWORKS:
        return parse_networks(text, place, error);
    case SETTING_TEXTS:
        words_add(place, text);
        return true;
    }
    abort();
}

/* A value that a stronger source overrides is still checked, so that a fault shows at once. */
static bool apply(struct reading *reading, const struct setting *setting, const char *text,
                  enum source source, struct error *error)
{
    if (*text == '\0')
        return FAIL(error, "needs a value");
    if (setting->check && !setting->check(text, error))
        return false;
    enum source *winner = &reading->sources[setting - reading->program->table];
    if (*winner == SOURCE_FILE && source == SOURCE_FILE && !is_repeatable(setting))
        return FAIL(error, "is set twice");
    if (*winner == SOURCE_NONE || *winner == source) {
        *winner = source;
        return parse_value(setting, text, (char *)reading->settings + setting->offset, error);
    }
    if (setting->type == SETTING_TEXT || setting->type == SETTING_TEXTS)
        return true;
    union {
        struct networks networks;
        struct server_list servers;
        struct address_list addresses;
        struct server_url url;
        int64_t number;
    } unused;
    memset(&unused, 0, sizeof unused);
    return parse_value(setting, text, &unused, error);
}

static struct setting_name {
    char text[64];
} respell(const char *name, char dash, bool upper)
{
    struct setting_name result = {""};
    for (size_t i = 0; name[i] && i + 1 < sizeof result.text; i++) {
        char c = name[i];
        result.text[i] = (char)(c == '-' || c == '_'            ? dash
                                : upper && c >= 'a' && c <= 'z' ? c - ('a' - 'A')
                                                                : c);
    }
    return result;
}

static const struct setting *find_setting(const struct settings_program *program,
                                          struct spelling *spelling)
{
    for (size_t i = 0; i < program->count; i++) {
        if (strcmp(spelling->typed, program->table[i].name) == 0)
            return &program->table[i];
        spelling_offer(spelling, program->table[i].name);
    }
    return NULL;
}

static void print_option(const char *name, const char *argument, const char *help,
                         const char *fallback)
{
    char flag[80];
    snprintf(flag, sizeof flag, "--%s %s", name, argument ? argument : "");
    printf("  %-29s %s", flag, help);
    if (fallback)
        printf(" [%s]", fallback);
    putchar('\n');
}

static void print_help(const struct settings_program *program)
{
    printf("Usage: %s [OPTION]...\n%s\n\n", program->name, program->summary);
    for (size_t i = 0; i < program->count; i++) {
        const struct setting *setting = &program->table[i];
        print_option(setting->name, setting->argument, setting->help, setting->fallback);
    }
    print_option("config", "FILE", "Read settings from an INI file", NULL);
    print_option("check", NULL, "Check the settings and exit", NULL);
    print_option("help", NULL, "Show this help", NULL);
    print_option("version", NULL, "Show the version", NULL);
    printf("\nDefaults stand in brackets. A flag --some-name is also the variable %sSOME_NAME\n"
           "and the file's key some_name. The flag wins, then the variable.\n",
           program->variable_prefix);
}

/* Reads the flag at argv[*next], and its argument if it has one. */
static bool read_flag(struct reading *reading, char **argv, int *next, struct error *error)
{
    const char *word = argv[(*next)++];
    if (strncmp(word, "--", 2) != 0)
        return FAIL(error, "unexpected argument \"%s\"", word);
    if (strcmp(word, "--check") == 0) {
        reading->check = true;
        return true;
    }
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word + 2, "="), word + 2);
    struct spelling spelling = {.typed = name};
    const struct setting *setting = find_setting(reading->program, &spelling);
    if (!setting && strcmp(name, "config") != 0) {
        spelling_offer(&spelling, "config");
        spelling_offer(&spelling, "check");
        return FAIL(error, "unknown option --%s; the nearest is --%s", name, spelling.nearest);
    }

    const char *value = strchr(word, '=');
    if (value)
        value++;
    else if (setting && setting->type == SETTING_BOOLEAN)
        value = "true";
    else if (argv[*next] && strncmp(argv[*next], "--", 2) != 0)
        value = argv[(*next)++];
    else
        return FAIL(error, "--%s: needs a value", name);

    if (!setting)
        reading->config = value;
    else if (!apply(reading, setting, value, SOURCE_FLAG, error)) {
        error_prefix(error, "--%s", name);
        return false;
    }
    return true;
}

static const char *get_variable(const struct settings_program *program, const char *name)
{
    char variable[128];
    snprintf(variable, sizeof variable, "%s%s", program->variable_prefix,
             respell(name, '_', true).text);
    const char *value = getenv(variable);
    return value && *value ? value : NULL;
}

static bool read_variables(struct reading *reading, struct error *error)
{
    const struct settings_program *program = reading->program;
    if (!reading->config)
        reading->config = get_variable(program, "config");
    for (size_t i = 0; i < program->count; i++) {
        const struct setting *setting = &program->table[i];
        const char *value = get_variable(program, setting->name);
        if (value && !apply(reading, setting, value, SOURCE_VARIABLE, error)) {
            error_prefix(error, "%s%s", program->variable_prefix,
                         respell(setting->name, '_', true).text);
            return false;
        }
    }
    return true;
}

static bool read_file_key(void *context, const char *section, const char *key, const char *value,
                          struct error *error)
{
    struct reading *reading = context;
    const struct settings_program *program = reading->program;
    if (*section && !span_equal_nocase(span_of(section), span_of(program->name))) {
        if (program->read_section)
            return program->read_section(reading->settings, section, key, value, error);
        return FAIL(error, "unknown section; settings stand at the top or under [%s]",
                    program->name);
    }
    if (!key)
        return true;
    struct setting_name name = respell(key, '-', false);
    struct spelling spelling = {.typed = name.text};
    const struct setting *setting = find_setting(program, &spelling);
    if (!setting)
        return FAIL(error, "unknown key; the nearest is \"%s\"",
                    respell(spelling.nearest, '_', false).text);
    return apply(reading, setting, value, SOURCE_FILE, error);
}

static bool read_defaults(struct reading *reading, struct error *error)
{
    for (size_t i = 0; i < reading->program->count; i++) {
        const struct setting *setting = &reading->program->table[i];
        if (reading->sources[i] == SOURCE_NONE && setting->fallback &&
            !apply(reading, setting, setting->fallback, SOURCE_DEFAULT, error))
            return false;
    }
    return true;
}

static int read_all(struct reading *reading, int argc, char **argv, struct error *error)
{
    const struct settings_program *program = reading->program;
    for (int next = 1; next < argc;) {
        if (strcmp(argv[next], "--help") == 0 || strcmp(argv[next], "-h") == 0) {
            print_help(program);
            return EXIT_SUCCESS;
        }
        if (strcmp(argv[next], "--version") == 0) {
            printf("%s %s\n", program->name, PACKAGE_VERSION);
            return EXIT_SUCCESS;
        }
        if (!read_flag(reading, argv, &next, error))
            return EXIT_USAGE;
    }
    if (!read_variables(reading, error))
        return EXIT_USAGE;
    if (reading->config && !settings_file_read(reading->config, read_file_key, reading, error))
        return EXIT_FAILURE;
    if (!read_defaults(reading, error) ||
        (program->validate && !program->validate(reading->settings, error)))
        return reading->config ? EXIT_FAILURE : EXIT_USAGE;
    if (!reading->check)
        return SETTINGS_RUN;
    printf("%s: the settings are valid\n", reading->config ? reading->config : program->name);
    return EXIT_SUCCESS;
}

static int read_into(const struct settings_program *program, int argc, char **argv, void *settings,
                     struct error *error)
{
    struct reading reading = {
        .program = program,
        .settings = settings,
        .sources = memory_zeroed(program->count, sizeof *reading.sources),
    };
    int status = read_all(&reading, argc, argv, error);
    free(reading.sources);
    return status;
}

int settings_read(const struct settings_program *program, int argc, char **argv, void *settings)
{
    struct error error;
    int status = read_into(program, argc, argv, settings, &error);
    if (status == EXIT_FAILURE || status == EXIT_USAGE)
        fprintf(stderr, "%s: %s\n", program->name, error.message);
    if (status == EXIT_USAGE)
        fprintf(stderr, "Try '%s --help'.\n", program->name);
    return status;
}

bool settings_read_again(const struct settings_program *program, int argc, char **argv,
                         void *settings, struct error *error)
{
    return read_into(program, argc, argv, settings, error) == SETTINGS_RUN;
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_addresses(const struct address_list *a, const struct address_list *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = address_equal(&a->items[i], &b->items[i]);
    return same;
}

static bool same_servers(const struct server_list *a, const struct server_list *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = same_text(a->items[i].text, b->items[i].text);
    return same;
}

static bool same_words(const struct words *a, const struct words *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = same_text(a->items[i], b->items[i]);
    return same;
}

static bool agree(const struct setting *setting, const void *a, const void *b)
{
    a = (const char *)a + setting->offset;
    b = (const char *)b + setting->offset;
    switch (setting->type) {
    case SETTING_TEXT:
        return same_text(*(char *const *)a, *(char *const *)b);
    case SETTING_BOOLEAN:
        return *(const bool *)a == *(const bool *)b;
    case SETTING_BIAS:
        return memcmp(a, b, sizeof(struct origin_bias)) == 0;
    case SETTING_RATIO:
        return *(const double *)a == *(const double *)b;
    case SETTING_SERVER:
        return same_text(((const struct server_url *)a)->text,
                         ((const struct server_url *)b)->text);
    case SETTING_SERVERS:
        return same_servers(a, b);
    case SETTING_ADDRESS:
        return address_equal(a, b);
    case SETTING_ADDRESSES:
        return same_addresses(a, b);
    case SETTING_TEXTS:
        return same_words(a, b);
    default:
        assert(!is_repeatable(setting));
        return *(const int64_t *)a == *(const int64_t *)b;
    }
}

void settings_warn_of_restart(const struct settings_program *program, const void *running,
                              const void *wanted)
{
    for (size_t i = 0; i < program->count; i++)
        if (program->table[i].needs_restart && !agree(&program->table[i], running, wanted))
            log_warning("--%s has changed, which takes a restart", program->table[i].name);
}

void settings_free(const struct settings_program *program, void *settings)
{
    for (size_t i = 0; i < program->count; i++) {
        void *place = (char *)settings + program->table[i].offset;
        if (program->table[i].type == SETTING_TEXT)
            free(*(char **)place);
        else if (program->table[i].type == SETTING_TEXTS)
            words_free(place);
    }
}
