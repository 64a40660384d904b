/*
 * What the agent keeps in the state folder, so that a surrogate can restart without its
 * controller: each is a JSON file, replaced whole, on a thread of its own.
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/span.h"
#include "surrogated/runtime/pool.h"

struct saved {
    const char *folder;
    struct pool *chores; /* one thread, so that writes keep their order */
    bool is_closed;      /* no sequel is called any more */
};

/* Fails if a newer version wrote one of the folder's files, which this one would overwrite. */
bool saved_check_formats(const char *folder, struct error *error);

/* Between a file's text and its content. Both results are new, or NULL on failure. */
json_t *saved_parse(struct span text);
char *saved_format(json_t *content);

/* Blocks. NULL if there is no such file, or with a warning if it cannot be used. */
json_t *saved_read(const struct saved *saved, const char *name);

/* Blocks, and needs no thread for chores. */
bool saved_write_now(const struct saved *saved, const char *name, json_t *content,
                     struct error *error);

/* NULL removes the file. */
void saved_write(const struct saved *saved, const char *name, json_t *content);

/* The same, and then calls `sequel` on this loop, unless that is NULL. */
typedef void saved_sequel(void *context, bool is_saved);
void saved_write_then(const struct saved *saved, const char *name, json_t *content,
                      saved_sequel *sequel, void *context);
