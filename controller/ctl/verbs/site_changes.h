/*
 * What the verbs that write a site share: naming the version that a write is based on, and telling
 * what it changed. The site is the command's first argument.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "controller/ctl/command.h"

/* A write succeeds only if the site is still at this version. Zeroed, it is for any. */
struct site_base {
    json_int_t version;
    char header[256];
};

/* Fails unless `text` is NULL or the number of a version. `what` names it in the message. */
bool site_changes_check_number(struct command *command, const char *what, const char *text);

/* The site at that version, or as it is now for NULL. `base` may be NULL. */
json_t *site_changes_fetch(struct command *command, const char *version, struct site_base *base);

/* That of --if-version. */
bool site_changes_find_base(struct command *command, struct site_base *base);

/* Calls /sites/NAME with `below` after it, as client_call does. */
json_t *site_changes_send(struct command *command, const char *method, const char *below,
                          const json_t *body, const struct site_base *base);

/* The API's difference between two versions. 0 stands for its default. */
json_t *site_changes_compare(struct command *command, json_int_t from, json_int_t to);

/* A line for each change of such a difference, and then one for each warning. */
void site_changes_print(FILE *stream, const json_t *difference);

/* Takes over the reply to a write, as display_reply does, and tells what the write changed. */
bool site_changes_report(struct command *command, json_t *site);

/* Just after a PUT of `definition`, tells on standard error what that took away, if anything. */
void site_changes_report_losses(struct command *command, const json_t *definition);
