/* surrogatectl: the table of verbs, and the way from a command line to one of them. */
#include <curl/curl.h>
#include <errno.h>
#include <locale.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/settings.h"
#include "common/spelling.h"
#include "controller/ctl/certificate_verbs.h"
#include "controller/ctl/client.h"
#include "controller/ctl/pin_verbs.h"
#include "controller/ctl/placement_verbs.h"
#include "controller/ctl/plan_verb.h"
#include "controller/ctl/prefetch_verbs.h"
#include "controller/ctl/purge_verbs.h"
#include "controller/ctl/routing_verbs.h"
#include "controller/ctl/simulate_verb.h"
#include "controller/ctl/site_verbs.h"
#include "controller/ctl/surrogate_verbs.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/trust_verbs.h"

#define TAKES(option) OPTION_BIT(OPTION_##option)

/* The first row of a verb is what it does when no action follows it. */
static const struct verb {
    const char *name;
    const char *action; /* NULL if the verb has only this row */
    const char *usage;  /* of its arguments */
    size_t least;
    size_t most;
    command_verb *run;
    const char *help;
    uint64_t options;
} verbs[] = {
    {"sites", "list", "", 0, 0, site_verbs_list, .help = "List the sites"},
    {"sites", "show", "NAME", 1, 1, site_verbs_show, .help = "Show a site"},
    {"sites", "put", "NAME", 1, 1, site_verbs_put, "Add or replace a site",
     .options = TAKES(HOST) | TAKES(ORIGIN) | TAKES(PRESERVE_HOST) | TAKES(DEFAULT_TTL) |
                TAKES(PROBE_PATH) | TAKES(SET) | TAKES(FILE)},
    {"sites", "delete", "NAME", 1, 1, site_verbs_delete, .help = "Delete a site, and purge it"},
    {"certificates", "show", "SITE", 1, 1, certificate_verbs_show,
     .help = "Show a site's certificate"},
    {"certificates", "put", "SITE", 1, 1, certificate_verbs_put,
     "Give every surrogate a site's certificate", .options = TAKES(CERT) | TAKES(KEY)},
    {"certificates", "delete", "SITE", 1, 1, certificate_verbs_delete,
     .help = "Delete a site's certificate"},
    {"objects", "list", "SITE", 1, 1, site_verbs_list_objects,
     .help = "List a site's listed and observed objects"},
    {"objects", "put", "SITE [PATH]...", 1, SIZE_MAX, site_verbs_put_objects,
     "Replace a site's list of objects", .options = TAKES(FILE)},
    {"objects", "add", "SITE [PATH]...", 1, SIZE_MAX, site_verbs_add_objects,
     "Add to a site's list of objects", .options = TAKES(FILE)},
    {"objects", "forget", "SITE", 1, 1, site_verbs_forget_objects,
     .help = "Forget a site's observed objects and demand"},
    {"holders", NULL, "SITE PATH", 2, 2, site_verbs_holders, .help = "Find who holds an object"},
    {"surrogates", "list", "", 0, 0, surrogate_verbs_list, .help = "List the surrogates"},
    {"surrogates", "show", "NAME", 1, 1, surrogate_verbs_show, .help = "Show a surrogate"},
    {"surrogates", "delete", "NAME", 1, 1, surrogate_verbs_delete,
     .help = "Remove a surrogate, and shut it out"},
    {"surrogates", "drain", "NAME", 1, 1, surrogate_verbs_drain,
     .help = "Take a surrogate out of service, and keep it in the fleet"},
    {"surrogates", "undrain", "NAME", 1, 1, surrogate_verbs_undrain, .help = "Put it back"},
    {"routing", "show", "", 0, 0, routing_verbs_show, .help = "Show how clients are routed"},
    {"routing", "put", "", 0, 0, routing_verbs_put, "Set how clients are routed",
     .options = TAKES(FILE)},
    {"rtt", NULL, "", 0, 0, surrogate_verbs_rtt, .help = "Show the measured round-trip times"},
    {"place", NULL, "", 0, 0, placement_verbs_place, "Compute a placement and push it",
     .options = TAKES(ALGORITHM) | TAKES(OBJECTIVE) | TAKES(SEED) | TAKES(DRY_RUN) |
                TAKES(COMPARE) | TAKES(WAIT)},
    {"placements", "list", "", 0, 0, placement_verbs_list, .help = "List the placements"},
    {"placements", "show", "[ID]", 0, 1, placement_verbs_show,
     .help = "Show a placement, by default the current one"},
    {"placements", "objects", "[ID]", 0, 1, placement_verbs_objects, "List which objects go where",
     .options = TAKES(SURROGATE)},
    {"pins", "list", "SITE", 1, 1, pin_verbs_list,
     .help = "List a site's pins, and who holds them"},
    {"pins", "add", "SITE [PATH]...", 1, SIZE_MAX, pin_verbs_add,
     "Keep objects on all surrogates, or on named ones", .options = TAKES(FILE) | TAKES(SURROGATE)},
    {"pins", "remove", "SITE [PATH]...", 1, SIZE_MAX, pin_verbs_remove, "Remove pins",
     .options = TAKES(FILE)},
    {"prefetch", NULL, "SITE [PATH]...", 1, SIZE_MAX, prefetch_verbs_start,
     "Fill the caches from a list or a sitemap",
     .options = TAKES(FILE) | TAKES(SITEMAP) | TAKES(SURROGATE) | TAKES(WAIT)},
    {"prefetches", "list", "", 0, 0, prefetch_verbs_list, .help = "List the prefetches"},
    {"prefetches", "show", "ID", 1, 1, prefetch_verbs_show,
     .help = "Show a prefetch's progress and failures"},
    {"prefetches", "cancel", "ID", 1, 1, prefetch_verbs_cancel, .help = "Cancel a prefetch"},
    {"purge", NULL, "SITE [PATH]...", 1, SIZE_MAX, purge_verbs_start,
     "Purge from every surrogate, by path, prefix or tag",
     .options = TAKES(FILE) | TAKES(PREFIX) | TAKES(TAG) | TAKES(SOFT) | TAKES(WAIT)},
    {"purges", "list", "", 0, 0, purge_verbs_list, .help = "List the purges"},
    {"purges", "show", "ID", 1, 1, purge_verbs_show, .help = "Show a purge, and who is pending"},
    {"utility", NULL, "", 0, 0, surrogate_verbs_utility,
     "Show each surrogate's utility, and the mean",
     .options = TAKES(SITE) | TAKES(FROM) | TAKES(TO)},
    {"tokens", "list", "", 0, 0, trust_verbs_list_tokens, .help = "List the tokens"},
    {"tokens", "create", "NAME", 1, 1, trust_verbs_create_token, "Make a token, and show it once",
     .options = TAKES(ROLE) | TAKES(SITE) | TAKES(SURROGATE)},
    {"tokens", "revoke", "NAME", 1, 1, trust_verbs_revoke_token, .help = "Revoke a token"},
    {"audit", NULL, "", 0, 0, trust_verbs_audit, "Show who changed what, the newest first",
     .options = TAKES(LIMIT)},
    {"backup", NULL, "FILE", 1, 1, trust_verbs_backup,
     .help = "Save a copy of the controller's database"},
    {"plan", NULL, "", 0, 0, plan_verb, "Compute placements from files; needs no controller",
     .options = TAKES(RTT) | TAKES(ORIGIN) | TAKES(SURROGATES) | TAKES(OBJECTS) | TAKES(LOG) |
                TAKES(CAPACITY) | TAKES(BANDWIDTH) | TAKES(ALGORITHM) | TAKES(OBJECTIVE) |
                TAKES(TIME_BUDGET) | TAKES(ROUNDS) | TAKES(SEED) | TAKES(SUMMARY)},
    {"simulate", NULL, "", 0, 0, simulate_verb, "Play a trace against a cache; needs no controller",
     .options =
         TAKES(TRACE) | TAKES(CAPACITY) | TAKES(POLICY) | TAKES(OBJECTIVE) | TAKES(RP_PERIOD)},
};

#define VERBS_END (verbs + COUNT_OF(verbs))

struct synopsis {
    char text[96];
};

static struct synopsis synopsis_of(const struct verb *verb)
{
    bool implied = verb == verbs || strcmp(verb[-1].name, verb->name) != 0;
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
    for (const struct verb *verb = verbs; verb < VERBS_END; verb++)
        printf("  %-28s %s\n", synopsis_of(verb).text, verb->help);
    puts("\nOptions:");
    command_print_options(GENERAL_OPTIONS, NULL);
    puts("\n'surrogatectl VERB --help' shows a verb's own options.");
}

static void print_verb_help(const struct verb *first)
{
    for (const struct verb *verb = first; verb < VERBS_END && strcmp(verb->name, first->name) == 0;
         verb++) {
        printf("%ssurrogatectl %s%s\n  %s\n", verb == first ? "" : "\n", synopsis_of(verb).text,
               verb->options ? " [OPTION]..." : "", verb->help);
        command_print_options(verb->options, verb->name);
    }
}

static const struct verb *find_verb(struct command *command)
{
    struct spelling spelling = {.typed = command->words.items[0]};
    for (const struct verb *verb = verbs; verb < VERBS_END; verb++) {
        if (strcmp(verb->name, spelling.typed) == 0)
            return verb;
        spelling_offer(&spelling, verb->name);
    }
    command->misused = true;
    error_set(&command->error, "unknown verb \"%s\"; the nearest is \"%s\"", spelling.typed,
              spelling.nearest);
    return NULL;
}

/* Picks the row for the word after the verb, and sets the command's arguments. */
static const struct verb *find_action(struct command *command, const struct verb *first)
{
    struct word_list rest = {command->words.items + 1, command->words.count - 1};
    command->arguments = rest;
    if (!first->action || rest.count == 0)
        return first;
    struct spelling spelling = {.typed = rest.items[0]};
    for (const struct verb *verb = first; verb < VERBS_END && strcmp(verb->name, first->name) == 0;
         verb++) {
        if (strcmp(verb->action, spelling.typed) == 0) {
            command->arguments = (struct word_list){rest.items + 1, rest.count - 1};
            return verb;
        }
        spelling_offer(&spelling, verb->action);
    }
    if (rest.count <= first->most)
        return first;
    command->misused = true;
    error_set(&command->error, "unknown action \"%s %s\"; the nearest is \"%s %s\"", first->name,
              spelling.typed, first->name, spelling.nearest);
    return NULL;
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
        return wants_help || MISUSE(command, "name a verb, such as \"surrogates\"");
    }
    const struct verb *verb = find_verb(command);
    if (verb && wants_help) {
        print_verb_help(verb);
        return true;
    }
    verb = verb ? find_action(command, verb) : NULL;
    return verb && run_verb(command, verb);
}

int main(int argc, char **argv)
{
    /* The API speaks UTF-8 whatever the user's locale. Without this one, all else is escaped. */
    setlocale(LC_CTYPE, "C.UTF-8");
    curl_global_init(CURL_GLOBAL_DEFAULT);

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
