/* Makes bodies for the API from arguments and files. A file named "-" is standard input. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

/* A JSON object, which the caller owns; NULL on failure. */
json_t *document_read_json(const char *path, struct error *error);

/* PUTs the JSON object of --file, and returns the reply as client_call does. */
json_t *document_put_file(struct command *command, const char *route);

/*
 * {"objects": [...]}, from the paths after the command's first argument, or from --file with that
 * JSON or a path on each line. NULL with the command's error set.
 */
json_t *document_gather_objects(struct command *command);

/* {"paths": [...], "sitemaps": [...]}, from a sitemap or a list of URLs. NULL on failure. */
json_t *document_read_urls(const char *path, struct error *error);

/* Appends the paths or URLs. `advice` is for a word that is neither. */
bool document_add_locators(struct command *command, json_t *list, struct word_list words,
                           const char *advice);

/* Gives a request the "surrogates" that --surrogate names, if it names any. */
bool document_add_surrogates(struct command *command, json_t *request);
