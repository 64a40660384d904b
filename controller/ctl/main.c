/* surrogatectl: the way from a command line to a verb, and the help. */
#include <curl/curl.h>
#include <errno.h>
#include <locale.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/config/settings.h"
#include "controller/ctl/client.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/completion.h"
#include "controller/ctl/verbs/verbs.h"

struct synopsis {
    char text[96];
};

static struct synopsis synopsis_of(const struct verb *verb)
{
    bool implied = verb == verbs || !verb_continues(verb - 1, verb);
    char action[32] = "";
    if (verb->action)
        snprintf(action, sizeof action, implied ? " [%s]" : " %s", verb->action);
    struct synopsis synopsis;
    snprintf(synopsis.text, sizeof synopsis.text, "%s%s%s%s", verb->name, action,
             *verb->usage ? " " : "", verb->usage);
    return synopsis;
}

static void print_help(void)
{
    puts("Usage: surrogatectl [OPTION]... VERB [ARGUMENT]...\n"
         "Shows and changes a Surrogate fleet through its controller.\n\nVerbs:");
    for (const struct verb *verb = verbs; verb->name; verb++)
        printf("  %-29s  %s\n", synopsis_of(verb).text, verb->help);
    puts("\nOptions:");
    command_print_options(command_general_options, NULL);
    puts("\n'surrogatectl VERB --help' shows a verb's own options.");
}

static void print_verb_help(const struct verb *first)
{
    for (const struct verb *verb = first; verb_continues(first, verb); verb++) {
        printf("%ssurrogatectl %s%s\n  %s\n", verb == first ? "" : "\n", synopsis_of(verb).text,
               verb->options ? " [OPTION]..." : "", verb->help);
        command_print_options(verb->options, verb->name);
    }
}

static bool run_verb(struct command *command, const struct verb *verb)
{
    const struct word_list *arguments = &command->arguments;
    bool fitting = arguments->count >= verb->least && arguments->count <= verb->most;
    for (size_t i = 0; i < arguments->count; i++)
        fitting = fitting && *arguments->items[i];
    if (!fitting)
        return MISUSE(command, "usage: surrogatectl %s", synopsis_of(verb).text);
    return command_check_options(command, verb->options, synopsis_of(verb).text) &&
           verb->run(command);
}

static bool dispatch(struct command *command)
{
    bool wants_help = command_option(command, OPTION_HELP);
    if (command_option(command, OPTION_VERSION)) {
        puts("surrogatectl " PACKAGE_VERSION);
        return true;
    }
    if (command->words.count == 0) {
        if (wants_help)
            print_help();
        return wants_help || MISUSE(command, "name a verb, such as \"status\"");
    }
    const struct verb *verb = verb_find(command);
    if (verb && wants_help) {
        print_verb_help(verb);
        return true;
    }
    verb = verb ? verb_find_action(command, verb) : NULL;
    return verb && run_verb(command, verb);
}

int main(int argc, char **argv)
{
    /* The API speaks UTF-8 whatever the user's locale. Without this one, all else is escaped. */
    setlocale(LC_CTYPE, "C.UTF-8");
    memory_exit_on_shortage("surrogatectl: out of memory; give it less input, or more memory");
    /* Jansson would report a shortage as bad syntax, or leave a value out. */
    json_set_alloc_funcs(memory_allocate, free);
    curl_global_init(CURL_GLOBAL_DEFAULT);
    if (argc > 1 && strcmp(argv[1], COMPLETION_FLAG) == 0) {
        completion_offer(argc - 1, argv + 1);
        curl_global_cleanup();
        return EXIT_SUCCESS;
    }

    struct command command = {0};
    bool succeeded = command_parse(&command, argc, argv) && dispatch(&command);
    if ((fflush(stdout) != 0 || ferror(stdout)) && succeeded)
        succeeded = FAIL(&command.error, "cannot write the output: %s", strerror(errno));
    if (!succeeded)
        terminal_line(stderr, "surrogatectl: %s", command.error.message);
    if (command.misused)
        fputs("Try 'surrogatectl --help'.\n", stderr);
    int status = succeeded ? EXIT_SUCCESS : command.misused ? EXIT_USAGE : EXIT_FAILURE;

    client_close(command.client);
    command_free(&command);
    curl_global_cleanup();
    return status;
}
