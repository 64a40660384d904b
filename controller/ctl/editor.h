/* Lets the operator change a text in their own editor. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"

/* Writes the document to a new file that only this user can read. The caller frees the path. */
char *editor_make_draft(const json_t *document, struct error *error);

/* Runs $VISUAL, else $EDITOR, else vi, and waits. It fails unless the editor exits with 0. */
bool editor_run(const char *path, struct error *error);

/* Shows what was wrong and asks whether to edit again. False if there is no terminal to ask. */
bool editor_offer_retry(const struct error *error);
