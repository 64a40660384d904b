/* Shows the API's replies to people, as aligned tables in human units. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

enum display_format {
    DISPLAY_TEXT, /* also a truth, or a list of texts */
    DISPLAY_COUNT,
    DISPLAY_SIZE,
    DISPLAY_RATIO,
    DISPLAY_PERCENT, /* of a ratio */
    DISPLAY_OFFLOAD, /* the same, but "none" for one below 0 */
    DISPLAY_MONEY,
    DISPLAY_SECONDS,
    DISPLAY_MILLISECONDS,
    DISPLAY_BANDWIDTH,
};

/* An array of these ends with a zeroed one. */
struct display_column {
    const char *title;
    const char *field;
    enum display_format format;
};

/* One row for each object of `rows`, with "-" for what is absent or null. */
void display_table(const struct display_column *columns, const json_t *rows);

/* The same, but a sentence stands in for a table without rows. */
void display_table_or(const struct display_column *columns, const json_t *rows, const char *empty);

/* `usual`, unless it may be the command's --search that has left a list empty. */
const char *display_why_empty(const struct command *command, const char *usual);

/* One line for each field that `object` has. */
void display_record(const struct display_column *columns, const json_t *object);

/* A line for each text of the list, after `prefix`. */
void display_lines(const char *prefix, const json_t *list);

/* A line for each of the object's "warnings". */
void display_warnings(const json_t *object);

/* A copy of a job, with a "result" in words if it has "skipped" or its parts have "failed". */
json_t *display_with_failures(const json_t *job, const json_t *parts);

/* After a table with DISPLAY_OFFLOAD: why a row has none, if that is so. */
void display_offload_note(const json_t *rows);

/* A line for the object's "unanswered", if there are any. */
void display_unanswered(const json_t *object);

/* For a reply that is a document. */
void display_json(const struct command *command, const json_t *reply);

/*
 * Prints `reply` as JSON if the command asks for that, and else through `show`. It takes over
 * `reply` and is false for NULL, so that the result of a call can be passed on.
 */
bool display_reply(const struct command *command, json_t *reply,
                   void (*show)(const struct command *command, const json_t *reply));
