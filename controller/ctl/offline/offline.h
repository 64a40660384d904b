/* The options that the verbs on files read alike. All failures are misuses of the command. */
#pragma once

#include <jansson.h>

#include "common/base/words.h"
#include "controller/ctl/command.h"
#include "controller/sim/input/trace.h"

/* Splits the option's value, or else `fallback`, at its commas. The caller frees `items`. */
bool offline_list(struct command *command, enum option option, const char *fallback,
                  struct words *items);

/* The same for names that `valid` gives until it returns NULL. "all" stands for all of them. */
bool offline_choices(struct command *command, enum option option, const char *fallback,
                     const char *(*valid)(size_t index), struct words *names);

/* The items of --capacity: sizes or percentages, each perhaps after "NAME=". */
bool offline_capacities(struct command *command, struct words *items);

/* The bytes that such an item stands for, with a percentage taken of `whole`. */
int64_t offline_capacity(const char *item, int64_t whole);

/* Leaves `*time` alone if the option is absent. A time must be above 0. */
bool offline_time(struct command *command, enum option option, int64_t *time);

/* These leave the result alone too. A choice is an index of `names`, which ends with NULL. */
bool offline_time_or_zero(struct command *command, enum option option, int64_t *time);
bool offline_size(struct command *command, enum option option, int64_t most, int64_t *size);
bool offline_whole(struct command *command, enum option option, int64_t least, int64_t most,
                   int64_t *number);
bool offline_real(struct command *command, enum option option, double least, double most,
                  double *number);
bool offline_choice(struct command *command, enum option option, const char *const *names,
                    size_t *index);

/* For one item of the option's list. */
bool offline_parse_time(struct command *command, enum option option, const char *text,
                        int64_t *time);
bool offline_parse_real(struct command *command, enum option option, const char *text, double least,
                        double most, double *number);

/* --origin-weight, or its default. */
bool offline_origin_weight(struct command *command, double *weight);

/* Gives the trace the format of --log-format, if there is one. */
bool offline_log_format(struct command *command, struct trace *trace);

/* Fails if it has one of these options, which need `other`. */
bool offline_refuse(struct command *command, const enum option *list, const char *other);

/* Splits "NAME=VALUE" at the first sign. Without one, the name is empty. */
const char *offline_split_named(const char *item, struct span *name);

/* null for what is not finite. */
json_t *offline_number(double number);

/* Adds the only result's fields to `facts`, or several as "results". It takes over `results`. */
json_t *offline_reply(json_t *facts, json_t *results);

/* A new reference to the list of such a reply's results, be they one or several. */
json_t *offline_rows(const json_t *reply);
