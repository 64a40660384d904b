/* The table of verbs. It gives the dispatch, the help and the completion. */
#pragma once

#include "controller/ctl/command.h"

/* As the first argument, it has the rest completed. */
#define COMPLETION_FLAG "--complete"

/* The first row of a verb is what it does when no action follows it. */
struct verb {
    const char *name;
    const char *action; /* NULL if the verb has only this row */
    const char *usage;  /* of its arguments */
    size_t least;
    size_t most;
    command_verb *run;
    const char *help;
    const enum option *options;
};

/* Ends with a zeroed one. */
extern const struct verb verbs[];

/* Whether `row` is still one of the verb that begins at `first`. */
bool verb_continues(const struct verb *first, const struct verb *row);

/* The first row of the command's first word. These two give NULL with the command's error set. */
const struct verb *verb_find(struct command *command);

/* Picks the row for the word after the verb, and sets the command's arguments. */
const struct verb *verb_find_action(struct command *command, const struct verb *first);
