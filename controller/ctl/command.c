#include "controller/ctl/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"
#include "common/spelling.h"

static const struct option_row {
    const char *name;
    const char *argument; /* NULL: it takes none */
    const char *help;
    const char *variable;
    bool repeatable;
} rows[OPTION_COUNT] = {
    [OPTION_CONTROLLER] = {"controller", "URL", "The controller [http://127.0.0.1:7480]",
                           .variable = "SURROGATECTL_CONTROLLER"},
    [OPTION_TOKEN_FILE] = {"token-file", "FILE", "admin.token from the controller's state folder",
                           .variable = "SURROGATECTL_TOKEN_FILE"},
    [OPTION_JSON] = {"json", .help = "Print the API's JSON in place of tables"},
    [OPTION_HELP] = {"help", .help = "Show this help, or a verb's"},
    [OPTION_VERSION] = {"version", .help = "Show the version"},
    [OPTION_HOST] = {"host", "HOST", "A host that clients ask for, or '*'; repeatable",
                     .repeatable = true},
    [OPTION_ORIGIN] = {"origin", "URL", "An origin, in order of preference; repeatable",
                       .repeatable = true},
    [OPTION_PRESERVE_HOST] = {"preserve-host", .help = "Ask the origin under the client's host"},
    [OPTION_DEFAULT_TTL] = {"default-ttl", "TIME",
                            .help = "The lifetime of a reply that states none"},
    [OPTION_PROBE_PATH] = {"probe-path", "PATH", .help = "What the RTT probe asks the origin for"},
    [OPTION_SET] = {"set", "KEY=VALUE", .repeatable = true,
                    .help = "Any other key of a site; repeatable"},
    [OPTION_FILE] = {"file", "FILE", .help = "Read it from a file, or with - from standard input"},
    [OPTION_ALGORITHM] = {"algorithm", "NAME", .help = "Use this one and not the controller's"},
    [OPTION_DRY_RUN] = {"dry-run", .help = "Compute it, and push nothing"},
    [OPTION_WAIT] = {"wait", .help = "Wait until it is pushed, or planned, and show it"},
    [OPTION_SURROGATE] = {"surrogate", "NAME", .help = "Only the objects that go to this one"},
    [OPTION_SITE] = {"site", "NAME", .help = "Only this site's traffic"},
    [OPTION_FROM] = {"from", "TIME", .help = "Since then: 2026-03-01 or 2026-03-01T12:00:00Z"},
    [OPTION_TO] = {"to", "TIME", .help = "Until then"},
};

static void append(struct word_list *list, const char *word)
{
    list->items = memory_resize(list->items, list->count + 1, sizeof *list->items);
    list->items[list->count++] = word;
}

static const struct option_row *find_option(struct command *command, const char *word)
{
    const char *start = strcmp(word, "-h") == 0 ? "help" : word + strspn(word, "-");
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        if (strcmp(name, rows[i].name) == 0)
            return &rows[i];
        spelling_offer(&spelling, rows[i].name);
    }
    command->misused = true;
    error_set(&command->error, "unknown option %.*s; the nearest is --%s", (int)strcspn(word, "="),
              word, spelling.nearest);
    return NULL;
}

/* Reads the option at argv[*next], and its value if it takes one. */
static bool read_option(struct command *command, char **argv, int *next)
{
    const char *word = argv[(*next)++];
    const struct option_row *row = find_option(command, word);
    if (!row)
        return false;
    const char *equals = strchr(word, '=');
    const char *value = equals ? equals + 1 : "";
    if (equals && !row->argument)
        return MISUSE(command, "--%s takes no value", row->name);
    if (!equals && row->argument && argv[*next] && strncmp(argv[*next], "--", 2) != 0)
        value = argv[(*next)++];
    if (row->argument && *value == '\0')
        return MISUSE(command, "--%s needs a value: --%s %s", row->name, row->name, row->argument);

    struct word_list *values = &command->options[row - rows];
    if (!row->repeatable)
        values->count = 0; /* The last wins, so that one can override an alias. */
    append(values, value);
    return true;
}

bool command_parse(struct command *command, int argc, char **argv)
{
    bool options_ended = false;
    for (int next = 1; next < argc;) {
        const char *word = argv[next];
        if (options_ended || word[0] != '-' || word[1] == '\0') {
            append(&command->words, argv[next++]);
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
            next++;
        } else if (!read_option(command, argv, &next)) {
            return false;
        }
    }
    return true;
}

void command_free(struct command *command)
{
    free(command->words.items);
    for (size_t i = 0; i < OPTION_COUNT; i++)
        free(command->options[i].items);
}

const char *command_option(const struct command *command, enum option option)
{
    if (command->options[option].count)
        return command->options[option].items[0];
    const char *value = rows[option].variable ? getenv(rows[option].variable) : NULL;
    return value && *value ? value : NULL;
}

bool command_check_options(struct command *command, uint64_t allowed, const char *verb)
{
    for (size_t i = 0; i < OPTION_COUNT; i++)
        if (command->options[i].count && !((allowed | GENERAL_OPTIONS) & OPTION_BIT(i)))
            return MISUSE(command, "\"%s\" does not take --%s", verb, rows[i].name);
    return true;
}

void command_print_options(uint64_t which)
{
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        if (!(which & OPTION_BIT(i)))
            continue;
        char flag[64];
        snprintf(flag, sizeof flag, "--%s %s", rows[i].name,
                 rows[i].argument ? rows[i].argument : "");
        printf("  %-20s %s\n", flag, rows[i].help);
        if (rows[i].variable)
            printf("  %-20s (or the variable %s)\n", "", rows[i].variable);
    }
}
