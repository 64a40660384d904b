/* Calls the controller's API. It connects on the first call, so a verb that makes none needs none.
 */
#pragma once

#include <curl/curl.h>
#include <jansson.h>

#include "common/base/buffer.h"
#include "controller/ctl/command.h"

/* Builds a target below /api/v1: `before`, then `name` escaped, then `after`. */
struct buffer client_target(const char *before, const char *name, const char *after);

/* Does nothing if `value` is NULL. */
void client_add_parameter(struct buffer *target, const char *name, const char *value);

/* Adds each value of these options, as a parameter of the option's name. */
void client_add_options(struct buffer *target, const struct command *command,
                        const enum option *options);

/*
 * Both take over `target`. They return the reply, which is {} if it had no body, or NULL with the
 * command's error set. `body` may be NULL.
 */
json_t *client_call(struct command *command, const char *method, struct buffer target,
                    const json_t *body);

/* The same, with one more header, such as "If-Match: *". `header` may be NULL. */
json_t *client_call_with(struct command *command, const char *method, struct buffer target,
                         const json_t *body, const char *header);

/*
 * Of the last reply. The status is 0 if none came. A header is named in lower case, lasts
 * until the next call, and is NULL if it is absent.
 */
long client_status(const struct command *command);
const char *client_header(const struct command *command, const char *name);

/* Follows the pages of the list `name`, narrowed by any --search, and returns them as one. */
json_t *client_list(struct command *command, struct buffer target, const char *name);

/* GETs a text of that media type, which lasts until the next call; NULL on failure. */
const char *client_text(struct command *command, struct buffer target, const char *type);

/* POSTs to `target`, and writes a reply of that media type to `fd`. Returns its size, or -1. */
int64_t client_download(struct command *command, const char *target, const char *type, int fd);

/* Has the handle trust SSL_CERT_FILE in place of the system's authorities, if that is set. */
bool client_trust_system(CURL *handle);

void client_close(struct client *client);
