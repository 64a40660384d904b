#include "controller/ctl/verbs/completion.h"

#include <stdio.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "common/site/presets.h"
#include "controller/ctl/client.h"
#include "controller/ctl/verbs/verbs.h"
#include "controller/placement/placement.h"

static void offer(const char *typed, const char *start, struct span word)
{
    char *whole = memory_format("%s%.*s", start, SPAN_ARGS(word));
    if (span_starts_with(span_of(whole), span_of(typed)))
        puts(whole);
    free(whole);
}

/* They go into a shell's line, so each must be a plain name. */
static void offer_names(struct command *command, const char *typed, const char *list)
{
    json_t *reply = client_list(command, client_target("/", list, ""), list);
    const json_t *items = json_object_get(reply, list);
    for (size_t i = 0; i < json_array_size(items); i++) {
        const char *name = field_text(json_array_get(items, i), "name");
        if (fleet_check_name(name, &command->error))
            offer(typed, "", span_of(name));
    }
    json_decref(reply);
}

static void offer_values(struct command *command, const char *typed, enum option option)
{
    static const char *const choices[OPTION_COUNT] = {
        [OPTION_ROLE] = "admin read purge join",
        [OPTION_OBJECTIVE] = "requests bytes hits",
        [OPTION_BY] = "surrogate site time",
        [OPTION_PERIOD] = "today yesterday this-month last-month",
        [OPTION_POLICY] = "rp-adaptive rp lru s3-fifo gdsf belady all",
        [OPTION_COOPERATION] = "on off all",
        [OPTION_CHARGE] = "size disk",
        [OPTION_SIZES] = "log-t lognormal equal",
        [OPTION_MODEL] = "zipf walk media",
    };
    for (struct span rest = span_of(choices[option] ? choices[option] : ""); rest.length;)
        offer(typed, "", span_cut(&rest, ' '));
    for (size_t i = 0; option == OPTION_ALGORITHM && placement_algorithm_name(i); i++)
        offer(typed, "", span_of(placement_algorithm_name(i)));
    if (option == OPTION_SITE || option == OPTION_SURROGATE)
        offer_names(command, typed, option == OPTION_SITE ? "sites" : "surrogates");
}

static void offer_options(const char *typed, const struct verb *verb)
{
    for (enum option option = 0; option < OPTION_COUNT; option++)
        if (command_allows(verb ? verb->options : NULL, option))
            offer(typed, "--", span_of(command_option_name(option)));
}

static void offer_words(struct command *command, const char *typed, const struct verb *first,
                        const struct verb *verb)
{
    bool wants_action = command->words.count == 1 && first->action;
    for (const struct verb *row = first; wants_action && verb_continues(first, row); row++)
        offer(typed, "", span_of(row->action));
    if (command->arguments.count)
        return;
    for (size_t i = 0; strcmp(verb->usage, "[PRESET]") == 0 && preset_names[i]; i++)
        offer(typed, "", span_of(preset_names[i]));
    if (span_starts_with(span_of(verb->usage), SPAN("SITE")))
        offer_names(command, typed, "sites");
    else if (span_starts_with(span_of(verb->usage), SPAN("NAME")))
        offer_names(command, typed, verb->name);
}

void completion_offer(int argc, char **argv)
{
    if (argc < 2)
        return;
    const char *typed = argv[--argc];
    enum option awaiting = command_option_taking_value(argv[argc - 1]);
    argc -= awaiting != OPTION_COUNT;
    argv[argc] = NULL;
    struct command command = {0};
    bool has_verb = command_parse(&command, argc, argv) && command.words.count;
    const struct verb *first = has_verb ? verb_find(&command) : NULL;
    const struct verb *verb = first ? verb_find_action(&command, first) : NULL;
    if (awaiting != OPTION_COUNT)
        offer_values(&command, typed, awaiting);
    else if (*typed == '-')
        offer_options(typed, verb);
    else if (verb)
        offer_words(&command, typed, first, verb);
    for (const struct verb *row = verbs; !has_verb && awaiting == OPTION_COUNT && row->name; row++)
        if (row == verbs || !verb_continues(row - 1, row))
            offer(typed, "", span_of(row->name));
    client_close(command.client);
    command_free(&command);
}
