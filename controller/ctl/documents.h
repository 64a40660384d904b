/* Reads the files that --file names, as bodies for the API. "-" is standard input. */
#pragma once

#include <jansson.h>

#include "common/error.h"

/* A JSON object, which the caller owns; NULL on failure. */
json_t *document_read_json(const char *path, struct error *error);

/* {"objects": [...]}, from that JSON or from a path on each line. NULL on failure. */
json_t *document_read_objects(const char *path, struct error *error);

/* Appends {"path": path} to a list of objects, unless it cannot be a request's target. */
bool document_add_path(json_t *objects, const char *path, struct error *error);
